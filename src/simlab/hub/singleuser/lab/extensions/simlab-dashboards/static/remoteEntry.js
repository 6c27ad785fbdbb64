// A JupyterLab extension with no build step. JupyterLab hands its own modules to init(), then calls get().
(() => {
  let shared;
  const load = async (name) => (await Object.values(shared[name])[0].get())();

  const DASHBOARD = "application/vnd.simlab.dashboard+json";
  const WIDGET = "application/vnd.jupyter.widget-view+json";
  const WAITING = "Looking for this dashboard's kernel…";
  const GONE = "This is a saved picture. To use the dashboard again, run the cells above and then this cell.";
  const CHECK_MILLISECONDS = 400;
  // After a page is loaded, the widgets take a moment to ask the kernel what it has.
  const IDLE_CHECKS = 5;
  const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" fill="none" stroke="#6764e8" stroke-width="2"
    stroke-linecap="round"><circle cx="12" cy="12" r="2.2" fill="#6764e8" stroke="none"/>
    <path d="M12 7c-5 0-7 5-5 9s8 6 12 3M12 17c5 0 7-5 5-9S9 2 5 5"/></svg>`;

  async function launcherPlugin() {
    const [{ ILauncher }, { PageConfig }, { LabIcon }] = await Promise.all(
      ["@jupyterlab/launcher", "@jupyterlab/coreutils", "@jupyterlab/ui-components"].map(load),
    );
    return {
      id: "simlab-dashboards:launcher",
      autoStart: true,
      requires: [ILauncher],
      activate(app, launcher) {
        // Set by the server extension, which a JupyterLab that simlab did not start lacks.
        const page = PageConfig.getOption("simlabExplore");
        if (!page) return;
        const command = "simlab:explore";
        app.commands.addCommand(command, {
          label: "Explore",
          caption: "Open the dashboards in their own window, without a notebook",
          icon: new LabIcon({ name: "simlab:explore", svgstr: ICON }),
          execute: () => void window.open(page, "_blank", "noopener"),
        });
        launcher.add({ command, category: "Notebook", rank: 100 });
      },
    };
  }

  async function outputPlugin() {
    const [{ INotebookTracker }, { Panel }] = await Promise.all(["@jupyterlab/notebook", "@lumino/widgets"].map(load));

    class DashboardOutput extends Panel {
      constructor(notebook) {
        super();
        this.notebook = notebook;
        this.addClass("simlab-output");
      }

      async renderModel(model) {
        this.model = model;
        this.idleChecks = 0;
        this.check();
      }

      check() {
        clearTimeout(this.timer);
        if (this.isDisposed || this.widgets.length) return;
        const { sessionContext, content } = this.notebook;
        const kernel = sessionContext.session?.kernel;
        if (kernel?.hasComm(this.model.data[WIDGET]?.model_id) && content.rendermime.mimeTypes.includes(WIDGET)) {
          this.node.textContent = "";
          this.addWidget(content.rendermime.createRenderer(WIDGET));
          return this.widgets[0].renderModel(this.model);
        }
        if (kernel ? kernel.status === "idle" : sessionContext.isReady) this.idleChecks += 1;
        const text = this.idleChecks > IDLE_CHECKS ? GONE : WAITING;
        if (this.node.textContent !== text) {
          const note = Object.assign(document.createElement("div"), { textContent: text, role: "status" });
          note.style = "padding: 8px 12px; border-left: 3px solid var(--jp-brand-color1); background: var(--jp-layout-color2)";
          this.node.replaceChildren(note);
        }
        // JupyterLab has no signal for a new comm.
        this.timer = setTimeout(() => this.check(), CHECK_MILLISECONDS);
      }
    }

    return {
      id: "simlab-dashboards:output",
      autoStart: true,
      requires: [INotebookTracker],
      activate(_app, notebooks) {
        // A cell that a co-editor ran is not trusted here, so only a safe renderer may show it. This one is safe,
        // since it shows no content of the notebook's: only a widget that lives in the kernel.
        const register = (notebook) => {
          const factory = { safe: true, mimeTypes: [DASHBOARD], createRenderer: () => new DashboardOutput(notebook) };
          notebook.content.rendermime.addFactory(factory, -20);
        };
        notebooks.forEach(register);
        notebooks.widgetAdded.connect((_, notebook) => register(notebook));
      },
    };
  }

  (window._JUPYTERLAB ??= {})["simlab-dashboards"] = {
    init: (scope) => void (shared = scope),
    get: async () => {
      const module = { __esModule: true, default: await Promise.all([launcherPlugin(), outputPlugin()]) };
      return () => module;
    },
  };
})();
