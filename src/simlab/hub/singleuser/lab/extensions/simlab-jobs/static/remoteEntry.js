// Jobs: the command that starts one, and their list in the left sidebar. The other half is simlab.hub.singleuser.jobs.
(() => {
  const RUN = "simlab:run-job";
  const RUN_SELECTED = "simlab:run-selected-as-jobs";
  const SHOW = "simlab:show-jobs";
  const POLL_MILLISECONDS = 2000;
  const STATES = { waiting: "Waiting", running: "Running", finished: "Finished", failed: "Failed", cancelled: "Cancelled" };
  const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><path class="jp-icon3" fill="#616161"
    d="M2 4h19v2.4H2zM2 10h11v2.4H2zM2 16h11v2.4H2zM15.5 9.5l7.5 5-7.5 5z"/></svg>`;
  const STYLE = `
    .simlab-jobs { overflow-y: auto; min-width: var(--jp-sidebar-min-width); background: var(--jp-layout-color1);
      color: var(--jp-ui-font-color1); font: var(--jp-ui-font-size1) / 1.4 var(--jp-ui-font-family); }
    .simlab-jobs > :is(h2, p), .simlab-job { margin: 0; padding: 10px 12px; }
    .simlab-jobs > h2 { font-size: var(--jp-ui-font-size0); letter-spacing: 1px; text-transform: uppercase; }
    .simlab-jobs > h2, .simlab-job { border-bottom: 1px solid var(--jp-border-color2); }
    .simlab-job { --state: var(--jp-border-color0); box-shadow: inset 4px 0 var(--state); padding-left: 16px; }
    .simlab-job[data-state=running] { --state: var(--jp-brand-color1); }
    .simlab-job[data-state=finished] { --state: var(--jp-success-color1); }
    .simlab-job[data-state=failed] { --state: var(--jp-error-color1); }
    .simlab-job :is(h3, p) { margin: 0 0 3px; font-size: inherit; overflow-wrap: anywhere; }
    .simlab-jobs > p, .simlab-job .times { color: var(--jp-ui-font-color2); }
    .simlab-job .message:empty { display: none; }
    .simlab-job[data-state=running] .message { font: 11px / 1.4 var(--jp-code-font-family); }
    .simlab-job[data-state=failed] .message { padding: 4px 6px; background: var(--jp-rendermime-error-background); }
    .simlab-job button { font: inherit; cursor: pointer; margin: 4px 4px 0 0; padding: 2px 7px; border-radius: 4px;
      border: 1px solid var(--jp-border-color1); background: var(--jp-layout-color1); color: inherit; }
    .simlab-run-job .jp-ToolbarButtonComponent-label { margin: 0 3px 0 4px; }
    .simlab-job button:hover { background: var(--jp-layout-color2); }
    .simlab-job button:focus-visible { outline: 2px solid var(--jp-brand-color1); outline-offset: 1px; }`;

  let shared;
  const load = async (name) => (await Object.values(shared[name])[0].get())();
  const baseName = (path) => path.split("/").pop();
  const isActive = (job) => job.state === "waiting" || job.state === "running";
  const when = (moment) =>
    new Date(1000 * moment).toLocaleString("en-GB", { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" });

  function duration(seconds) {
    const minutes = Math.floor(seconds / 60);
    if (minutes < 1) return `${Math.max(0, Math.floor(seconds))} s`;
    return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  }

  // Strings among the children stay text.
  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  // A card is made once and then changed, so that focus and selected text stay.
  function card(first, actions) {
    const [state, times, message] = ["state", "times", "message"].map((className) => element("p", { className }));
    const buttons = Object.entries(actions).map(([label, act]) => element("button", { onclick: () => act(first) }, label));
    const heading = element("h3", { title: first.notebook }, baseName(first.notebook));
    const node = element("section", { className: "simlab-job", ariaLabel: `Job ${first.number}` }, heading, state, message, times);
    node.append(...buttons);
    function write(part, text) {
      if (part.textContent !== text) part.textContent = text;
    }
    function show(job, now) {
      node.dataset.state = job.state;
      const place = job.cell && job.state !== "finished" ? ` in cell ${job.cell} of ${job.cells}` : "";
      write(state, job.state === "waiting" ? "Waiting for the jobs before it" : STATES[job.state] + place);
      // A progress bar that is drawn in characters would be broken over two lines.
      write(message, job.state === "running" ? job.message.replace(/%\|[^|]*\|/, "%") : job.message);
      const took = job.started ? ` · ${duration((job.ended ?? now) - job.started)}` : "";
      write(times, `Job ${job.number} · ${when(job.started ?? job.submitted)}${took}`);
      const hidden = isActive(job) ? ["Run again", "Delete"] : ["Cancel"];
      if (!job.started) hidden.push("Outputs");
      for (const button of buttons) button.hidden = hidden.includes(button.textContent);
    }
    return { node, show };
  }

  async function plugin() {
    const names = "apputils coreutils docmanager filebrowser mainmenu notebook services ui-components".split(" ");
    const [
      { Dialog, ICommandPalette, Notification, showDialog, showErrorMessage },
      { PageConfig },
      { IDocumentManager },
      { IDefaultFileBrowser },
      { IMainMenu },
      { INotebookTracker },
      { ServerConnection },
      { LabIcon, ToolbarButton },
      { Widget },
    ] = await Promise.all([...names.map((name) => `@jupyterlab/${name}`), "@lumino/widgets"].map(load));
    return {
      id: "simlab-jobs:plugin",
      autoStart: true,
      requires: [INotebookTracker, IDocumentManager, IDefaultFileBrowser, IMainMenu, ICommandPalette],
      activate(app, notebooks, documents, browser, menu, palette) {
        // Set by the server extension, which a JupyterLab that simlab did not start lacks.
        if (!PageConfig.getOption("simlabJobs")) return;
        const settings = app.serviceManager.serverSettings;
        const icon = new LabIcon({ name: "simlab:jobs", svgstr: ICON });
        const list = element("div", {});
        const help = element("p", {});
        const panel = new Widget({ node: element("div", { className: "simlab-jobs" }, element("h2", {}, "Jobs"), list, help) });
        panel.id = "simlab-jobs";
        Object.assign(panel.title, { icon, caption: "Jobs" });
        document.head.append(element("style", {}, STYLE));
        app.shell.add(panel, "left", { rank: 250 });

        const cards = new Map();
        let jobs = [];
        // The server's time of the newest reply. An older reply that arrives later is ignored.
        let answered = 0;

        async function ask(method, path = "", message = undefined) {
          const request = { method, body: message && JSON.stringify(message) };
          const reply = await ServerConnection.makeRequest(`${settings.baseUrl}simlab/jobs${path}`, request, settings);
          if (!reply.ok) throw await ServerConnection.ResponseError.create(reply);
          const answer = await reply.json();
          if (answer.now < answered) return;
          const active = jobs.filter(isActive).map((job) => job.number);
          ({ jobs, now: answered } = answer);
          draw();
          for (const job of jobs) if (active.includes(job.number) && !isActive(job)) announce(job);
        }

        // Wraps an action so that its failure is shown in a dialog.
        const withErrorDialog = (title, action) => (argument) => action(argument).catch((error) => showErrorMessage(title, error.message));

        const refresh = () =>
          ask("GET").catch(() => {
            help.textContent = "Your server is not responding, so this list may be out of date.";
            panel.node.insertBefore(help, list);
          });

        function draw() {
          const keyOf = (job) => `${job.number} ${job.submitted}`;
          const keys = new Set(jobs.map(keyOf));
          for (const [key, { node }] of cards) {
            if (keys.has(key)) continue;
            cards.delete(key);
            node.remove();
          }
          for (const job of [...jobs].reverse()) {
            const key = keyOf(job);
            if (!cards.has(key)) {
              cards.set(key, card(job, actions));
              list.prepend(cards.get(key).node);
            }
            cards.get(key).show(job, answered);
          }
          const text = jobs.length
            ? "Jobs continue when you close the browser. They end if you stop your server."
            : "A job runs a whole notebook in the background, and continues when you close the browser. " +
              "To start one, open a notebook and press “Run as job” above it.";
          if (help.textContent !== text) panel.node.appendChild(help).textContent = text;
        }

        function announce(job) {
          reload(job);
          if (panel.isVisible || job.state === "cancelled") return;
          const text = `Job ${job.number}, ${baseName(job.notebook)}, has ${job.state}.`;
          const actions = [{ label: "Show", callback: () => app.commands.execute(SHOW) }];
          Notification.emit(text, job.state === "failed" ? "error" : "success", { actions, autoClose: 10_000 });
        }

        async function reload({ outputs }) {
          const context = documents.findWidget(outputs, "Notebook")?.context;
          if (context?.isReady && !(context.model.dirty && context.contentsModel.writable)) await unedited(context, context.revert());
        }

        // As it loads a notebook, JupyterLab adds missing metadata, and counts that as an edit.
        async function unedited(context, loading) {
          await loading;
          context.model.dirty = false;
        }

        async function start(notebook) {
          const context = documents.findWidget(notebook, "Notebook")?.context;
          if (context?.model.dirty && context.contentsModel.writable) await context.save();
          else if (context?.model.dirty) {
            const body = `${baseName(notebook)} is read-only, so the job would run it without your changes.`;
            const buttons = [Dialog.cancelButton(), Dialog.okButton({ label: "Run the saved notebook" })];
            if (!(await showDialog({ title: "Your changes cannot be saved", body, buttons })).button.accept) return;
          }
          await ask("POST", "", { notebook });
          app.shell.activateById(panel.id);
          panel.node.scrollTop = 0;
        }
        const run = withErrorDialog("The job did not start", start);

        const actions = {
          Outputs: withErrorDialog("The outputs cannot be opened", async (job) => {
            const isNew = !documents.findWidget(job.outputs, "Notebook");
            await reload(job);
            // A kernel would take memory from the job.
            const kernelPreference = { shouldStart: false, autoStartDefault: false };
            const opened = await app.commands.execute("docmanager:open", { path: job.outputs, factory: "Notebook", kernelPreference });
            if (isNew) await unedited(opened.context, opened.context.ready);
          }),
          Cancel: withErrorDialog("The job was not cancelled", (job) => ask("POST", `/${job.number}/cancel`)),
          "Run again": (job) => run(job.notebook),
          Delete: withErrorDialog("The job was not deleted", async (job) => {
            const body = `This deletes ${job.outputs}. Your own notebook, and the files that the job wrote, are kept.`;
            const buttons = [Dialog.cancelButton(), Dialog.warnButton({ label: "Delete" })];
            if (!(await showDialog({ title: `Delete job ${job.number}?`, body, buttons })).button.accept) return;
            await ask("DELETE", `/${job.number}`);
            documents.findWidget(job.outputs, "Notebook")?.dispose();
          }),
        };

        const caption = "Save this notebook and run all of it in the background. You can then close the browser";
        app.commands.addCommand(RUN, {
          label: "Run Notebook as Job",
          caption,
          isEnabled: () => !!notebooks.currentWidget && notebooks.currentWidget === app.shell.currentWidget,
          execute: () => run(notebooks.currentWidget.context.path),
        });
        app.commands.addCommand(RUN_SELECTED, {
          label: "Run as Job",
          icon,
          async execute() {
            for (const { type, path } of [...browser.selectedItems()]) if (type === "notebook") await run(path);
          },
        });
        app.commands.addCommand(SHOW, { label: "Show Jobs", execute: () => app.shell.activateById(panel.id) });
        menu.runMenu.addGroup([{ command: RUN }, { command: SHOW }], 1000);
        for (const command of [RUN, SHOW]) palette.addItem({ command, category: "Jobs" });
        app.contextMenu.addItem({ command: RUN_SELECTED, selector: '.jp-DirListing-item[data-file-type="notebook"]', rank: 3 });
        app.docRegistry.addWidgetExtension("Notebook", {
          createNew(notebook) {
            const button = new ToolbarButton({ icon, label: "Run as job", tooltip: caption, onClick: () => run(notebook.context.path) });
            button.addClass("simlab-run-job");
            if (!notebook.toolbar.insertAfter("cellType", "simlab-job", button)) notebook.toolbar.addItem("simlab-job", button);
            return button;
          },
        });

        panel.onAfterShow = refresh;
        app.restored.then(async () => {
          await refresh();
          for (;;) {
            await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
            if (!document.hidden && (panel.isVisible || jobs.some(isActive))) await refresh();
          }
        });
      },
    };
  }

  (window._JUPYTERLAB ??= {})["simlab-jobs"] = {
    init: (scope) => void (shared = scope),
    get: async () => {
      const module = { __esModule: true, default: await plugin() };
      return () => module;
    },
  };
})();
