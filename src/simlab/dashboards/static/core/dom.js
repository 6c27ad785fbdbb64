// Elements and numbers. Text only ever enters the page as text nodes and attribute values.
function build(element, classes, rest) {
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const item of rest.flat(2)) {
    if (item === null || item === undefined || item === false) continue;
    if (item instanceof Node || typeof item !== "object") element.append(item);
    else assign(element, item);
  }
  return element;
}

export function assign(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === null || value === undefined || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
}

// h("button.primary", { onclick }, "Text")
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, rest);
}

export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, rest);
}

const ICONS = {
  back: "M10 3 5 8l5 5",
  forward: "m6 3 5 5-5 5",
  up: "m3 10 5-5 5 5",
  down: "m3 6 5 5 5-5",
  play: "M5 3v10l8-5z",
  pause: "M5.5 3v10m5-10v10",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  fit: "M2.5 6V2.5H6m4 0h3.5V6m0 4v3.5H10m-4 0H2.5V10",
  close: "m4 4 8 8m0-8-8 8",
  root: "M2 8h8M2 3c5 0 3 5 8 5m0 0a2 2 0 1 0 4 0 2 2 0 0 0-4 0",
  target: "M8 1v4m0 6v4M1 8h4m6 0h4M3.5 8a4.5 4.5 0 1 0 9 0 4.5 4.5 0 0 0-9 0",
};

export function iconButton(name, label, onclick) {
  const icon = svg("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
  return h("button.icon", { type: "button", title: label, "aria-label": label, onclick }, icon);
}

// Replaces the children, and keeps the keyboard's focus on the one with the same data-key.
export function refill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...children.flat().filter(Boolean));
  if (key) parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

// A field's name, which may break at a slash or between its words. SOAP's names have up to 60 characters.
export const breakable = (name) => name.split(/(?<=[/_])|(?<=[a-z])(?=[A-Z[])/).flatMap((word) => [word, h("wbr")]);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// A part's binary buffer need not be aligned, so it is copied.
export const floats = (view) => new Float64Array(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));

export const bitmap = (view) => createImageBitmap(new Blob([view]));

export function fitCanvas(canvas) {
  const ratio = window.devicePixelRatio || 1;
  canvas.width = Math.round(canvas.clientWidth * ratio);
  canvas.height = Math.round(canvas.clientHeight * ratio);
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  return context;
}

export function tooltip(stage) {
  const box = stage.appendChild(h("div.tip", { hidden: true }));
  stage.addEventListener("pointerleave", () => (box.hidden = true));
  return (x, y, title, rows = []) => {
    box.hidden = !title;
    if (!title) return;
    const lines = rows.map(([name, value]) => h("div", h("span", name), h("span", value)));
    box.replaceChildren(h("b", title), ...lines);
    const left = x + 14 + box.offsetWidth > stage.clientWidth ? x - 14 - box.offsetWidth : x + 14;
    box.style.left = `${Math.max(left, 0)}px`;
    box.style.top = `${clamp(y - 10, 0, Math.max(stage.clientHeight - box.offsetHeight, 0))}px`;
  };
}
