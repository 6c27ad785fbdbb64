// JupyterLab says only that a kernel "appears to have died". This gives the cause when it was the memory limit.
(() => {
  let shared;
  const load = async (name) => (await Object.values(shared[name])[0].get())();

  function explanation(name, limit) {
    const element = (tag, ...children) => {
      const made = document.createElement(tag);
      made.append(...children);
      return made;
    };
    const remedies = [
      "Read fewer particles or fields.",
      "Shut down other notebooks' kernels, or wait for a job to end.",
      "Stop your server under File > Hub Control Panel, and start a larger one if one is offered.",
    ];
    const node = element(
      "div",
      element("p", `Your server has ${limit} of memory for all its notebooks and jobs, and all of it was used.`),
      element("p", `The kernel of ${name} was restarted: its variables are lost, but your files are safe. To continue:`),
      element("ul", ...remedies.map((text) => element("li", text))),
    );
    node.style = "max-width: 440px; line-height: 1.45; overflow-wrap: anywhere";
    for (const part of node.children) part.style.margin = "0 0 8px";
    return node;
  }

  async function plugin() {
    const { Widget } = await load("@lumino/widgets");
    const [{ Dialog, showDialog }, { PageConfig }, { ServerConnection }, { INotebookTracker }, { IConsoleTracker }] =
      await Promise.all(
        ["apputils", "coreutils", "services", "notebook", "console"].map((name) => load(`@jupyterlab/${name}`)),
      );
    return {
      id: "simlab-memory:plugin",
      autoStart: true,
      requires: [INotebookTracker, IConsoleTracker],
      activate(app, ...trackers) {
        if (!PageConfig.getOption("simlabMemory")) return;
        const settings = app.serviceManager.serverSettings;
        const read = async () =>
          (await ServerConnection.makeRequest(`${settings.baseUrl}simlab/memory`, {}, settings)).json();
        let known = read();

        async function explain(session, status) {
          if (status !== "autorestarting") return;
          const before = known;
          known = read();
          const [{ kills: earlier }, { kills, recent, limit }] = await Promise.all([before, known]);
          // An older kill was of some other process, such as a job.
          if (kills <= earlier || !recent) return;
          Dialog.flush();
          const body = new Widget({ node: explanation(session.name, limit) });
          await showDialog({ title: "Out of memory", body, buttons: [Dialog.okButton()] });
        }

        for (const tracker of trackers) {
          const watch = (panel) => panel.sessionContext.statusChanged.connect(explain);
          tracker.forEach(watch);
          tracker.widgetAdded.connect((_, panel) => watch(panel));
        }
      },
    };
  }

  (window._JUPYTERLAB ??= {})["simlab-memory"] = {
    init: (scope) => void (shared = scope),
    get: async () => {
      const module = { __esModule: true, default: await plugin() };
      return () => module;
    },
  };
})();
