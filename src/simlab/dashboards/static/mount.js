import { boxView } from "./box.js";
import { cutoutView } from "./cutout.js";
import { explorerView } from "./explorer.js";
import { h } from "./dom.js";
import { Link } from "./link.js";
import { searchView } from "./search.js";
import { treeView } from "./tree.js";

const VIEWS = { box: boxView, cutout: cutoutView, explorer: explorerView, search: searchView, tree: treeView };

export function mount(model, el) {
  const cleanups = [];
  const open = (kind) => VIEWS[kind](new Link(model, kind, cleanups), open);
  // Without the attribute, JupyterLab takes arrow keys and letters as commands for the notebook.
  el.append(h("div.simlab", { "data-lm-suppress-shortcuts": "true" }, open(model.get("kind"))));
  return () => cleanups.forEach((cleanup) => cleanup());
}
