// Three ways to choose a subhalo on the left, and what it looks like on the right.
import { menu, optionElements, tabs } from "../core/controls.js";
import { assign, h } from "../core/dom.js";
import { linkButton } from "../core/sharing.js";
import { card } from "./card.js";

function goTo(link) {
  const snapshot = h("select", { "aria-label": "Snapshot to go to" });
  const id = h("input", { type: "text", "aria-label": "Go to subhalo", placeholder: "Go to subhalo", spellcheck: "false" });
  id.title = 'Type a subhalo ID, or "halo 3" for the central of halo 3';
  const go = () => (id.value.trim() ? link.act("go", { snapshot: Number(snapshot.value), text: id.value }) : id.focus());
  id.addEventListener("keydown", ({ key }) => key === "Enter" && go());
  const error = h("div.simlab-error", { role: "alert" });
  link.on("status", (status) => {
    [error.hidden, error.textContent] = [!status.error, status.error];
  });
  link.on("controls", (controls) => {
    if (!controls) return;
    if (!snapshot.length) snapshot.append(...optionElements(controls.snapshot.options));
    snapshot.value = controls.snapshot.value;
  });
  const dismiss = () => (error.hidden = true);
  const button = h("button", { type: "button", onclick: go }, "Go");
  return h("div.go", { oninput: dismiss, onfocusout: dismiss }, id, "at", snapshot, button, error);
}

function fullScreenButton(target) {
  const button = h("button.full-screen", { type: "button", hidden: !document.fullscreenEnabled }, "Full screen");
  button.addEventListener("click", () => (document.fullscreenElement ? document.exitFullscreen() : target.requestFullscreen()));
  target.addEventListener("fullscreenchange", () => {
    button.textContent = document.fullscreenElement ? "Leave full screen" : "Full screen";
  });
  return button;
}

export function explorerView(link, open) {
  const panes = Object.fromEntries(["tree", "search", "box"].map((tab) => [tab, open(tab)]));
  const [root, name] = [h("div.simlab-explorer"), h("span.run")];
  link.on("heading", (heading) => {
    name.textContent = name.title = heading?.title ?? "";
    assign(root, { "data-subhalo": heading?.subhalo });
  });
  link.on("controls", (controls) => {
    for (const [tab, pane] of Object.entries(panes)) pane.hidden = tab !== (controls?.tab.value ?? "tree");
  });
  // The style sheet shows the card beside the panes where there is room, and otherwise in the menu.
  root.append(
    h("nav", tabs(link, "tab"), name, goTo(link), menu("Properties", card(link)), linkButton(link), fullScreenButton(root)),
    h("div.panes", h("div", Object.values(panes)), open("cutout"), h("aside", { "aria-label": "Properties", tabindex: 0 }, card(link))),
  );
  return root;
}
