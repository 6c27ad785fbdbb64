// Three ways to choose a subhalo on the left, and what it looks like on the right.
import { tabs } from "./controls.js";
import { h } from "./dom.js";

export function explorerView(link, open) {
  const panes = Object.fromEntries(["tree", "search", "box"].map((kind) => [kind, open(kind)]));
  const name = h("span.run");
  link.on("heading", (heading) => (name.textContent = heading?.title ?? ""));
  link.on("controls", (controls) => {
    for (const [kind, pane] of Object.entries(panes)) pane.hidden = kind !== (controls?.tab.value ?? "tree");
  });
  const expand = h("button", { type: "button", hidden: !document.fullscreenEnabled }, "Full screen");
  const root = h(
    "div.simlab-explorer",
    h("nav", tabs(link, "tab"), name, expand),
    h("div.panes", h("div", Object.values(panes)), open("cutout")),
  );
  expand.addEventListener("click", () => (document.fullscreenElement ? document.exitFullscreen() : root.requestFullscreen()));
  root.addEventListener("fullscreenchange", () => {
    expand.textContent = document.fullscreenElement ? "Leave full screen" : "Full screen";
  });
  return root;
}
