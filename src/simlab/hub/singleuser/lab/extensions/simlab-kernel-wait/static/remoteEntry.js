// JupyterLab shows a notebook, makes a checkpoint, and only then reads the kernel's name and starts the kernel.
// If a cell is run in that time, JupyterLab asks "Select Kernel" or silently skips the cell. Here the cell waits.
(() => {
  let shared;
  const load = async (name) => (await Object.values(shared[name])[0].get())();

  // JupyterLab takes these same two steps after the checkpoint. Only the first call of initialize() starts a kernel.
  function startKernel(context, notebook) {
    const preference = context.kernelPreference;
    const name = notebook.defaultKernelName || preference.name;
    context.kernelPreference = { ...preference, name, language: notebook.defaultKernelLanguage };
    return context.initialize();
  }

  async function plugin() {
    const { INotebookCellExecutor, runCell } = await load("@jupyterlab/notebook");
    return {
      id: "simlab-kernel-wait:plugin",
      autoStart: true,
      // The last provider wins. JupyterLab's own stays enabled, or no notebook would open if this file failed to load.
      provides: INotebookCellExecutor,
      activate: () => ({
        async runCell(options) {
          const { cell, notebook, sessionContext: context } = options;
          if (cell.model.type === "code" && context && !context.isReady && !context.session) {
            // A notebook that is still loading has one empty cell, and no kernel's name yet.
            if (!cell.model.sharedModel.getSource().trim()) return true;
            cell.model.executionState = "running";
            await startKernel(context, notebook);
            if (cell.isDisposed) return false;
          }
          return runCell(options);
        },
      }),
    };
  }

  (window._JUPYTERLAB ??= {})["simlab-kernel-wait"] = {
    init: (scope) => void (shared = scope),
    get: async () => {
      const module = { __esModule: true, default: await plugin() };
      return () => module;
    },
  };
})();
