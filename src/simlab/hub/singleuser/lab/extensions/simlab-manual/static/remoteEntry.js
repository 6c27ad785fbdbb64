// A JupyterLab extension with no build step. JupyterLab hands its own modules to init(), then calls get().
(() => {
  let shared;
  const load = async (name) => (await Object.values(shared[name])[0].get())();

  async function plugin() {
    const [{ ILauncher }, { IMainMenu }, { markdownIcon }] = await Promise.all(
      ["@jupyterlab/launcher", "@jupyterlab/mainmenu", "@jupyterlab/ui-components"].map(load),
    );
    return {
      id: "simlab-manual:plugin",
      autoStart: true,
      requires: [ILauncher, IMainMenu],
      activate(app, launcher, menu) {
        // The hub serves the manual. Without a hub, this JupyterLab does.
        const { hubHost = "", hubPrefix, base } = app.paths.urls;
        const address = `${hubPrefix ? hubHost + hubPrefix : base}manual/`;
        const command = "simlab:manual";
        app.commands.addCommand(command, {
          label: "simlab manual",
          caption: "Open the manual in a new tab",
          icon: markdownIcon,
          execute: () => void window.open(address, "_blank", "noopener"),
        });
        launcher.add({ command, category: "Other", rank: 0 });
        menu.helpMenu.addGroup([{ command }], 0);
      },
    };
  }

  (window._JUPYTERLAB ??= {})["simlab-manual"] = {
    init: (scope) => void (shared = scope),
    get: async () => {
      const module = { __esModule: true, default: await plugin() };
      return () => module;
    },
  };
})();
