// What a dashboard needs of the JupyterLab notebook that it is in. In any other host, each of these does nothing.

// Returns a function that inserts a code cell below the one that holds `element`, or null.
export function cellInserter(model, element) {
  const notebook = model.widget_manager?.context?.model?.sharedModel;
  if (!notebook?.insertCell) return null;
  return (source) => {
    const own = element.closest(".jp-Cell")?.dataset.windowedListIndex;
    const index = own === undefined ? notebook.cells.length : Number(own) + 1;
    notebook.insertCell(index, { cell_type: "code", source, metadata: { trusted: true } });
  };
}

// A widget's comm is not closed when its kernel dies, so the kernel is watched. Returns a function that stops watching.
export function whenKernelEnds(model, ended) {
  const kernel = model.widget_manager?.kernel;
  const changed = (_, status) => ["restarting", "autorestarting", "terminating", "dead"].includes(status) && ended();
  kernel?.statusChanged?.connect(changed);
  kernel?.disposed?.connect(ended);
  return () => {
    kernel?.statusChanged?.disconnect(changed);
    kernel?.disposed?.disconnect(ended);
  };
}
