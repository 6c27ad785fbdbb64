// A menu of some hundred fields, with a box to search them.
import { menu } from "./controls.js";
import { breakable, h } from "./dom.js";

// Options are [value, text, group]. Each word that is typed must occur in one of the three.
function matching(options, typed) {
  const words = typed.toLowerCase().split(/\s+/);
  return options.filter((option) => words.every((word) => option.join(" ").toLowerCase().includes(word)));
}

export function picker(prompt, label, choose) {
  let options = [];
  const input = h("input", { type: "text", spellcheck: "false", placeholder: "Search the fields", "aria-label": label });
  const list = h("div.choices");
  const details = menu(prompt, input, list);
  details.classList.add("picker");
  details.firstChild.title = label;

  function pick(value) {
    details.firstChild.focus();
    details.open = false;
    choose(value);
  }
  function fill() {
    const items = matching(options, input.value).flatMap(([value, text, group], index, found) => [
      ...(group === found[index - 1]?.[2] ? [] : [h("small", group)]),
      h("button", { type: "button", tabindex: -1, title: value, onclick: () => pick(value) }, breakable(text)),
    ]);
    list.replaceChildren(...(items.length ? items : [h("small", "No field matches.")]));
    list.scrollTop = 0;
  }
  input.addEventListener("input", fill);
  details.addEventListener("toggle", () => {
    if (!details.open) return;
    input.value = "";
    fill();
    input.focus({ preventScroll: true });
  });
  details.lastChild.addEventListener("keydown", (event) => {
    const stops = [input, ...list.querySelectorAll("button")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops[stops.indexOf(event.target) + step]?.focus();
    else if (event.key === "Enter") (event.target === input ? stops[1] : event.target)?.click();
    else return;
    event.preventDefault();
    event.stopPropagation();
  });
  details.offer = (fields) => (options = fields ?? []);
  return details;
}
