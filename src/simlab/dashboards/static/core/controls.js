// Controls bound by name to a setting. The presenter says which exist, their options and their values.
import { assign, h } from "./dom.js";

function bind(link, name, element, show) {
  element.dataset.setting = name;
  let shownOptions;
  link.on("controls", (controls) => {
    const control = controls?.[name];
    element.hidden = !control;
    if (!control) return;
    const options = JSON.stringify(control.options);
    show(control, options !== shownOptions);
    shownOptions = options;
  });
  return element;
}

const labelled = (label, input) => h("label.field", h("span", label), input);

// Options are [value, text, group].
export function optionElements(options) {
  const groups = new Map();
  for (const [value, text, group = ""] of options) {
    if (!groups.has(group)) groups.set(group, []);
    groups.get(group).push(h("option", { value }, text));
  }
  return [...groups].flatMap(([label, items]) => (label ? h("optgroup", { label }, items) : items));
}

export function select(link, name, label) {
  let options = [];
  const chosen = () => options.find(([value]) => String(value) === input.value)[0];
  const input = h("select", { "aria-label": label, onchange: () => link.set({ [name]: chosen() }) });
  return bind(link, name, labelled(label, input), (control, changed) => {
    options = control.options;
    if (changed) input.replaceChildren(...optionElements(options));
    input.value = control.value;
  });
}

function buttons(link, name, group, state) {
  return bind(link, name, group, (control, changed) => {
    const button = ([value, text]) => {
      const role = state === "aria-selected" && "tab";
      return h("button", { type: "button", role, onclick: () => link.set({ [name]: value }) }, text);
    };
    if (changed) group.replaceChildren(...control.options.map(button));
    for (const [i, [value]] of control.options.entries()) {
      assign(group.children[i], { [state]: String(value === control.value) });
    }
  });
}

export const segments = (link, name, label) =>
  buttons(link, name, h("div.segments", { role: "group", "aria-label": label }), "aria-pressed");

export const tabs = (link, name) => buttons(link, name, h("div.tabs", { role: "tablist" }), "aria-selected");

// An empty box means "automatic"; the value in use then shows as its placeholder.
export function textBox(attributes, commit) {
  let typing = false;
  const done = () => {
    if (typing) commit();
    typing = false;
  };
  // In a cell, JupyterLab cancels the change event that Enter would cause.
  const events = { oninput: () => (typing = true), onblur: done, onkeydown: ({ key }) => key === "Enter" && done() };
  const input = h("input", { type: "text", spellcheck: "false" }, attributes, events);
  input.typed = () => input.value.trim() || null;
  input.show = (value, hint) => {
    if (!typing) input.value = value ?? "";
    input.placeholder = hint ?? "";
  };
  return input;
}

export function text(link, name, label) {
  const input = textBox({ "aria-label": label }, () => link.set({ [name]: input.typed() }));
  return bind(link, name, labelled(label, input), (control) => input.show(control.value, control.hint));
}

export function toggle(link, name, label) {
  const input = h("input", { type: "checkbox", onchange: () => link.set({ [name]: input.checked }) });
  return bind(link, name, h("label.toggle", input, label), (control) => (input.checked = control.value));
}

export function menu(label, ...content) {
  const details = h("details.menu", h("summary", label), h("div.sheet", content));
  // Closes the menu. Where there is room, the style sheet hides the button, and the menu stays open.
  details.fold = () => (details.open = getComputedStyle(details.firstChild).display === "none");
  details.addEventListener("focusout", (event) => details.contains(event.relatedTarget) || details.fold());
  details.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    details.fold();
    details.firstChild.focus();
  });
  details.lastChild.tabIndex = -1;
  return details;
}

// Controls beside or above a picture. The last is a menu.
export function beside(link, controls, ...panels) {
  const root = h("div.split", h("div.side", controls), h("div.main", panels));
  link.onResize(root, controls.at(-1).fold);
  return root;
}
