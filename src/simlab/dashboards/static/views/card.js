// The main properties of the selected subhalo.
import { h, refill } from "../core/dom.js";

export function card(link) {
  const root = h("div.card");
  const row = ({ label, field, value }) => h("div", { title: field }, h("dt", label), h("dd", value));
  link.on("card", (spec) => {
    if (!spec) return refill(root);
    const toCentral = () => link.act("go", { snapshot: spec.central.snapshot, text: spec.central.id });
    const central = spec.central && h("button", { type: "button", onclick: toCentral }, `subhalo ${spec.central.id}`);
    refill(
      root,
      h("b", spec.title),
      h("p", spec.when),
      spec.role && h("p", spec.role, central && " ", central),
      spec.flagged && h("p.flagged", "Flagged: this is probably not a galaxy of cosmological origin."),
      spec.sections.flatMap(({ title, rows }) => [h("div.group", title), h("dl", rows.map(row))]),
    );
  });
  return root;
}
