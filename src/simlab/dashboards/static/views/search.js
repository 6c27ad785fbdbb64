import { chart } from "../drawings/chart.js";
import { menu, segments, select, textBox, toggle } from "../core/controls.js";
import { breakable, h, iconButton, refill } from "../core/dom.js";
import { frame } from "../core/frame.js";
import { picker } from "../core/picker.js";
import { table } from "../drawings/table.js";

function fieldPicker(link, prompt, label, action) {
  const fields = picker(prompt, label, (field) => link.act(action, { field }));
  link.on("fields", fields.offer);
  return fields;
}

function ranges(link) {
  const list = h("div.ranges");
  const rows = new Map();
  function makeRow({ field, label }) {
    const commit = () => link.act("limit", { field, low: low.typed(), high: high.typed() });
    const bound = (end) => textBox({ "aria-label": `${label}, ${end}`, "data-key": `${field} ${end}` }, commit);
    const [low, high, unit] = [bound("from"), bound("to"), h("small")];
    const remove = iconButton("close", `Remove the range on ${label}`, () => link.act("unlimit", { field }));
    return { low, high, unit, element: h("div.range", h("span", { title: field }, breakable(label)), low, "to", high, unit, remove) };
  }
  link.on("ranges", (specs) => {
    const elements = (specs ?? []).map((spec) => {
      if (!rows.has(spec.field)) rows.set(spec.field, makeRow(spec));
      const row = rows.get(spec.field);
      for (const [i, input] of [row.low, row.high].entries()) input.show(spec.bounds[i], spec.hints[i]);
      row.unit.textContent = spec.unit;
      return row.element;
    });
    const same = elements.length === list.children.length && elements.every((e, i) => e === list.children[i]);
    if (!same) refill(list, elements);
  });
  return list;
}

export function searchView(link) {
  const plot = chart(link, { click: (at) => link.act("pick", at), brush: (box) => link.act("brush", box) });
  const results = table({ choose: (id) => link.act("choose", { id }), sort: (field) => link.act("sort", { field }) });
  const position = h("span.position");
  const previous = iconButton("back", "Previous page", () => link.act("turn", { by: -1 }));
  const next = iconButton("forward", "Next page", () => link.act("turn", { by: 1 }));
  link.on("chart", plot.show);
  link.on("table", (spec) => {
    results.show(spec);
    position.textContent = spec?.position ?? "";
    [previous.disabled, next.disabled] = [!spec?.before, !spec?.after];
  });
  link.on("cursor", (cursor) => {
    plot.point(cursor?.point);
    results.mark(cursor?.id);
  });
  const axes = h("div.toolbar", select(link, "y", "Plot"), select(link, "x", "against"));
  axes.append(menu("Axes", toggle(link, "log_x", "Logarithmic x"), toggle(link, "log_y", "Logarithmic y")));
  return frame(
    link,
    h(
      "div.toolbar",
      select(link, "snapshot", "Snapshot"),
      segments(link, "role", "Centrals or satellites"),
      toggle(link, "show_flagged", "Flagged"),
      fieldPicker(link, "+ Range", "Add a range", "limit"),
    ),
    ranges(link),
    h(
      "div.results",
      h("div.plot", axes, plot),
      h("div.list", results, h("div.pager", fieldPicker(link, "Columns", "Add or remove a column", "column"), position, previous, next)),
    ),
  );
}
