import { boxView } from "./views/box.js";
import { cutoutView } from "./views/cutout.js";
import { explorerView } from "./views/explorer.js";
import { h } from "./core/dom.js";
import { Link } from "./core/link.js";
import { cellInserter, whenKernelEnds } from "./core/notebook.js";
import { searchView } from "./views/search.js";
import { reportingButton } from "./core/sharing.js";
import { treeView } from "./views/tree.js";

const VIEWS = { box: boxView, cutout: cutoutView, explorer: explorerView, search: searchView, tree: treeView };

function kernelNotice(address, insertCell) {
  const reopen = () => {
    insertCell(`import simlab\n\nsimlab.explore(${JSON.stringify(address)})`);
    return "Inserted below";
  };
  return h(
    "div.gone",
    { role: "alert" },
    h("span", h("b", "This dashboard's kernel has stopped or restarted. "), "To use it again, run the cells above and then this cell."),
    address && insertCell && reportingButton("Insert a cell for this view", "The new cell opens the current selection and settings", reopen),
  );
}

// `model` has anywidget's get, on, off and send.
export function mount(model, el) {
  const name = model.get("dashboard");
  const host = { cleanups: [], insertCell: cellInserter(model, el) };
  const open = (each) => VIEWS[each](new Link(model, each, host), open);
  const view = open(name);
  // Without the attribute, JupyterLab takes arrow keys and letters as commands for the notebook.
  el.append(h("div.simlab", { "data-lm-suppress-shortcuts": "true" }, view));
  const ended = () => {
    if (view.inert) return;
    if (view.contains(document.fullscreenElement)) document.exitFullscreen();
    view.inert = true;
    view.before(kernelNotice(model.get("reopens") && model.get(`${name}_link`), host.insertCell));
  };
  host.cleanups.push(whenKernelEnds(model, ended));
  return () => {
    for (const cleanup of host.cleanups) cleanup();
  };
}
