// A table whose rows select and whose headings may sort. Cells arrive as text, so no ID is rounded.
import { breakable, h, refill } from "../core/dom.js";

export function table({ choose, sort }) {
  const root = h("div.table");
  let chosen = null;

  function heading(column, order) {
    const content = [h("span", breakable(column.label)), h("small", column.unit)];
    if (!sort) return h("th", { scope: "col" }, content);
    const state = order.by === column.name && (order.descending ? "descending" : "ascending");
    const button = h("button", { type: "button", "data-key": column.name, title: `Sort by ${column.name}` }, content);
    return h("th", { scope: "col", "aria-sort": state, onclick: () => sort(column.name) }, button);
  }

  function row({ key, cells, strong }, index) {
    const onkeydown = (event) => {
      const next = { ArrowDown: element.nextSibling, ArrowUp: element.previousSibling, Enter: element }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      event.stopPropagation();
      next?.focus();
      next?.click();
    };
    const attributes = { "data-key": key, tabindex: index ? -1 : 0, onclick: () => choose(key), onkeydown };
    const element = h(strong ? "tr.strong" : "tr", attributes, cells.map((cell) => h("td", cell)));
    return element;
  }

  // scrollIntoView would scroll the notebook too.
  function reveal(tr) {
    if (!tr) return;
    const [row, heading, frame] = [tr, root.querySelector("th"), root].map((each) => each.getBoundingClientRect());
    root.scrollTop += Math.min(row.top - heading.bottom, 0) + Math.max(row.bottom - frame.top - root.clientHeight, 0);
  }

  root.mark = (key) => {
    chosen = key;
    for (const tr of root.querySelectorAll("tbody tr")) tr.classList.toggle("selected", tr.dataset.key === key);
    reveal(root.querySelector("tr.selected"));
  };
  root.show = (spec) => {
    if (!spec?.rows.length) return refill(root, h("p.empty", spec?.empty ?? ""));
    const head = h("thead", h("tr", spec.columns.map((column) => heading(column, spec.order))));
    if (spec.rows[0].key !== root.querySelector("tbody tr")?.dataset.key) root.scrollTop = 0;
    refill(root, h("table", head, h("tbody", spec.rows.map(row))));
    root.mark(chosen);
  };
  return root;
}
