// A workshop as its participant sees it. The other half is simlab.hub.singleuser.workshop.
(() => {
  const EVENT = "https://simlab.invalid/workshop";
  const WARNING_SECONDS = 600;
  const STYLE = `
    .simlab-workshop-bar { display: flex; gap: 6px; align-items: center; padding: 0 8px; }
    .simlab-workshop-cards { position: fixed; right: 16px; bottom: 40px; z-index: 9000; width: 340px;
      max-height: 70vh; overflow: auto; display: grid; gap: 8px; }
    .simlab-workshop-card, .simlab-workshop-end { background: var(--jp-layout-color1); color: var(--jp-ui-font-color1);
      font: var(--jp-ui-font-size1) / 1.45 var(--jp-ui-font-family); border: 1px solid var(--jp-border-color1);
      border-left: 4px solid var(--jp-brand-color1); border-radius: 6px; padding: 10px 12px; }
    .simlab-workshop-end { max-width: 440px; padding: 24px; font-size: 15px; }
    .simlab-workshop-end::backdrop { background: var(--jp-layout-color2); }
    :is(.simlab-workshop-card, .simlab-workshop-end) h2 { margin: 0; font-size: 1.1em; }
    :is(.simlab-workshop-card, .simlab-workshop-end) p { margin: 6px 0 8px; white-space: pre-wrap; overflow-wrap: anywhere; }
    .simlab-workshop-button { font: inherit; cursor: pointer; padding: 2px 10px; border-radius: 4px; white-space: nowrap;
      border: 1px solid var(--jp-border-color1); background: var(--jp-layout-color1); color: var(--jp-ui-font-color1); }
    .simlab-workshop-bar .simlab-workshop-button { font-size: var(--jp-ui-font-size1); }
    :is(.simlab-workshop-card, .simlab-workshop-end) .simlab-workshop-button { margin: 2px 6px 0 0; }
    .simlab-workshop-button:focus-visible { outline: 2px solid var(--jp-brand-color1); outline-offset: 1px; }
    .simlab-workshop-button[aria-pressed=true] { background: #ffc107; border-color: #ffc107; color: #000; }`;

  let shared;
  const load = async (name) => (await Object.values(shared[name])[0].get())();
  const baseName = (path) => path.split("/").pop();
  const when = (moment) => new Date(1000 * moment).toLocaleString("en-GB", { dateStyle: "long", timeStyle: "short" });

  // Strings among the children stay text.
  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }
  const button = (label, onclick) => element("button", { className: "simlab-workshop-button", onclick }, label);

  // `last` is the cell that was run last. The participant is stuck for as long as that one has an error.
  function progressOf(panel, last) {
    const cells = panel.content.widgets.map((cell) => cell.model);
    const errorOf = (cell) => {
      const outputs = Array.from({ length: cell.outputs?.length ?? 0 }, (_, index) => cell.outputs.get(index));
      return outputs.find((output) => output.type === "error")?.toJSON();
    };
    const code = cells.filter((cell) => cell.type === "code" && cell.sharedModel.getSource().trim());
    const failed = code.filter(errorOf);
    const shownCell = failed.includes(last) ? last : failed.at(-1);
    const error = shownCell && errorOf(shownCell);
    return {
      notebook: panel.context.path.slice(0, 300),
      cells: code.length,
      cells_run: code.filter((cell) => cell.executionCount !== null && !failed.includes(cell)).length,
      error: error ? `${error.ename}: ${error.evalue}`.slice(0, 300).toWellFormed() : "",
      error_cell: cells.indexOf(shownCell) + 1,
      failed: failed.includes(last),
    };
  }

  // Each card has the keys that dismissing it marks as seen.
  function cardsOf(workshop, seen) {
    const key = (what) => `${workshop.name}:${what}`;
    const cards = [{ keys: [key(`notice-${workshop.whole_home}`)], title: "What your tutor sees", text: workshop.notice }];
    for (const { at, text } of workshop.messages) {
      cards.push({ keys: [key(at)], title: `From your tutor, ${when(at)}`, text });
    }
    const unseen = workshop.corrections.filter(({ at }) => !seen.includes(key(at)));
    if (unseen.length) {
      const files = [...new Map(unseen.map((each) => [each.place, each])).values()];
      const lines = files.slice(-4).map(({ name, place, new: isNew }) => {
        if (name !== place) return `${baseName(name)}: your own copy is unchanged. The tutor's version is a new file next to it.`;
        return `${baseName(name)} is ${isNew ? "new" : "updated"}.`;
      });
      cards.push({
        keys: unseen.map(({ at }) => key(at)),
        title: files.every((each) => each.new) ? "Your tutor sent new files" : "Your tutor sent a correction",
        text: [...lines, ...(files.length > 4 ? [`And ${files.length - 4} more, in ${workshop.name}.`] : [])].join("\n"),
        paths: files.slice(-4).map(({ place }) => place),
      });
    }
    if (workshop.ends - Date.now() / 1000 < WARNING_SECONDS) {
      cards.push({
        keys: [key(`ends-${workshop.ends}`)],
        title: `${workshop.name} ends soon`,
        text: `Your server stops on ${when(workshop.ends)}. Your files are kept.`,
      });
    }
    return cards.filter(({ keys }) => !seen.includes(keys[0]));
  }

  function endDialog(workshop, saved) {
    const until = workshop.take_home_until;
    let [text, label] = ["Your files are kept. Ask your tutor for them.", null];
    if (!workshop.closes) [text, label] = ["Your account and your files are kept. Start your server again to continue.", "Go to the hub"];
    else if (until) [text, label] = [`Your files are kept. Sign in again before ${when(until)} to download them.`, "Download my files"];
    const dialog = element(
      "dialog",
      { className: "simlab-workshop-end", ariaLabel: "The workshop has ended" },
      element("h2", {}, `The workshop ${workshop.name} has ended`),
      element("p", {}, saved ? text : `${text}\n\nYour last changes could not be saved. Copy what you need from this page.`),
      label ? button(label, () => window.open(`${workshop.hub}/hub/home`)) : "",
      button("Close", () => dialog.close()),
    );
    return dialog;
  }

  async function plugin() {
    const [{ Dialog }, { IDocumentManager }, { INotebookTracker, NotebookActions }, { ServerConnection }, { Widget }] =
      await Promise.all(
        [..."apputils docmanager notebook services".split(" ").map((name) => `@jupyterlab/${name}`), "@lumino/widgets"].map(load),
      );
    return {
      id: "simlab-workshop:plugin",
      autoStart: true,
      requires: [INotebookTracker, IDocumentManager],
      activate(app, notebooks, documents) {
        const settings = app.serviceManager.serverSettings;
        const bar = new Widget({ node: element("div", { id: "simlab-workshop", className: "simlab-workshop-bar" }) });
        const stack = element("aside", { className: "simlab-workshop-cards", ariaLabel: "From your workshop", ariaLive: "polite" });
        const lastRun = new WeakMap();
        let state = { workshops: [], seen: [] };
        let shownAgain = null;
        let ended = null;

        async function exchange(message) {
          const request = message ? { method: "POST", body: JSON.stringify(message) } : {};
          const before = state.workshops.length;
          try {
            const reply = await ServerConnection.makeRequest(`${settings.baseUrl}simlab/workshop`, request, settings);
            if (!reply.ok) throw new Error(reply.statusText);
            state = await reply.json();
          } catch {
            // The server is gone. If this tab slept through the end, that is why.
            for (const workshop of state.workshops) workshop.over ||= workshop.ends < Date.now() / 1000;
          }
          draw();
          if (state.workshops.length > before) report(notebooks.currentWidget);
        }

        // Keeps the nodes that stay, so that focus is not lost and a screen reader hears only what is new.
        function show(parent, wanted) {
          for (const node of [...parent.children]) if (!wanted.has(node.dataset.key)) node.remove();
          for (const [key, make] of wanted) {
            if (![...parent.children].some((node) => node.dataset.key === key)) parent.appendChild(make()).dataset.key = key;
          }
        }

        function drawCard({ keys, title, text, paths = [] }) {
          const dismiss = () => {
            if (keys[0] === shownAgain) shownAgain = null;
            exchange({ seen: keys });
          };
          const open = (path) =>
            button(`Open ${baseName(path)}`, () => {
              app.commands.execute("docmanager:open", { path });
              if (paths.length === 1) dismiss();
            });
          const parts = [element("h2", {}, title), element("p", {}, text), ...paths.map(open), button("Dismiss", dismiss)];
          return element("section", { className: "simlab-workshop-card" }, ...parts);
        }

        function draw() {
          const open = state.workshops.filter((workshop) => !workshop.over);
          if (open.length && !bar.parent) {
            app.shell.add(bar, "top", { rank: 1000 });
            document.body.append(stack, element("style", {}, STYLE));
          }
          const seen = state.seen.filter((key) => key !== shownAgain);
          const cards = open.flatMap((workshop) => cardsOf(workshop, seen));
          show(stack, new Map(cards.map((card) => [card.keys.join(), () => drawCard(card)])));
          const buttons = new Map();
          for (const { name, whole_home } of open) {
            const suffix = open.length > 1 ? ` in ${name}` : "";
            const explain = () => {
              shownAgain = `${name}:notice-${whole_home}`;
              draw();
            };
            const toggle = (event) => {
              report(notebooks.currentWidget, true);
              exchange({ workshop: name, hand: event.target.ariaPressed !== "true" });
            };
            buttons.set(`sees ${name} ${whole_home}`, () => button(`What my tutor sees${suffix}`, explain));
            buttons.set(`hand ${name}`, () => button("", toggle));
          }
          show(bar.node, buttons);
          for (const { name, hand } of open) {
            const label = `${hand ? "Lower" : "Raise"} my hand${open.length > 1 ? ` in ${name}` : ""}`;
            const node = [...bar.node.children].find((each) => each.dataset.key === `hand ${name}`);
            Object.assign(node, { ariaPressed: String(hand), textContent: label });
          }
          const over = state.workshops.find((workshop) => workshop.over);
          if (over && !ended) ended = end(over);
        }

        async function end(workshop) {
          const contexts = [...app.shell.widgets("main")].map((widget) => documents.contextForWidget(widget));
          const saves = [...new Set(contexts)].filter((context) => context?.model.dirty).map((context) => context.save());
          const late = new Promise((resolve) => setTimeout(resolve, 3000, false));
          const saved = await Promise.race([Promise.all(saves).then(() => true, () => false), late]);
          // JupyterLab would now say that the kernel died and that the server is unavailable.
          Dialog.flush();
          Dialog.tracker.widgetAdded.connect(() => setTimeout(() => Dialog.flush()));
          document.body.appendChild(endDialog(workshop, saved)).showModal();
        }

        // The tutor reads the saved file, so a notebook that they may see is saved soon after a cell has run.
        const timers = new WeakMap();
        function report(panel, save = false, succeeded = false) {
          if (!panel?.context.isReady || panel.isDisposed || ended || !state.workshops.length) return;
          exchange({ progress: { ...progressOf(panel, lastRun.get(panel)), succeeded } });
          const { context } = panel;
          if (save && state.workshops.some((each) => each.whole_home || context.path.startsWith(`${each.name}/`))) {
            clearTimeout(timers.get(panel));
            const saveNow = () => !panel.isDisposed && context.model.dirty && context.contentsModel.writable && context.save();
            timers.set(panel, setTimeout(saveNow, 1000));
          }
        }

        NotebookActions.executed.connect((_, { notebook, cell, success }) => {
          const panel = notebooks.find((each) => each.content === notebook);
          // Cells that were queued behind a failed one end too, without having run.
          if (!panel || cell.model.type !== "code" || (!success && !cell.model.outputs.length)) return;
          if (cell.model.sharedModel.getSource().trim()) lastRun.set(panel, cell.model);
          report(panel, true, success);
        });
        notebooks.currentChanged.connect((_, panel) => panel?.context.ready.then(() => report(panel)));
        app.serviceManager.events.stream.connect((_, event) => event.schema_id === EVENT && exchange());
        // For an event that is missed while the connection is down, and for the warning before the end.
        setInterval(() => state.workshops.length && !ended && exchange(), 20_000);
        app.restored.then(() => exchange());
      },
    };
  }

  (window._JUPYTERLAB ??= {})["simlab-workshop"] = {
    init: (scope) => void (shared = scope),
    get: async () => {
      const module = { __esModule: true, default: await plugin() };
      return () => module;
    },
  };
})();
