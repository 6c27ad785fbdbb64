// The merger tree as SVG: time runs to the right, and the main branch is the straight line.
import { MARGIN } from "./chart.js";
import { assign, clamp, h, svg, tooltip } from "../core/dom.js";
import { dragging, keys, zooming } from "../core/gestures.js";
import { scale, tickLabel } from "./scales.js";

// In pixels: the margins for the two axes, the padding inside them, and how far from a node a click selects it.
const [TOP, BOTTOM, PAD, REACH] = [24, 22, 14, 14];

export function treeDrawing(link) {
  const [axis, edges, trunk, rings, nodes] = [svg("g"), svg("path.edges"), svg("path.trunk"), svg("g"), svg("g")];
  const [halo, line] = [svg("circle.cursor"), svg("path.cursor")];
  const inside = svg("svg", line, edges, trunk, rings, nodes, halo);
  const label = "Merger tree. The left and right keys step in time, up and down step between siblings, and space plays.";
  const stage = h("div.stage.tree", { tabindex: 0, role: "application", "aria-label": label }, svg("svg", axis, inside));
  const tip = tooltip(stage);
  let [tree, cursor, places] = [null, null, []];
  // The zoom factor k, and the shift in pixels.
  let view = { k: 1, x: 0, y: 0 };
  const area = () => [MARGIN.left, stage.clientWidth - MARGIN.right, TOP, stage.clientHeight - BOTTOM];

  function drawAxis(x, [left, right, top, bottom]) {
    const visible = scale({ range: [x.invert(left), x.invert(right)] }, left, right);
    const middle = { "text-anchor": "middle" };
    const parts = visible.ticks(60).map((v) => svg("text.tick", middle, { x: x(v), y: bottom + 15 }, tickLabel(v)));
    const taken = [];
    for (const [value, text] of tree.redshifts) {
      const at = x(value);
      if (at < left - 1 || at > right + 1 || taken.some((other) => Math.abs(other - at) < 26)) continue;
      taken.push(at);
      parts.push(svg("path.grid", { d: `M${at} ${top}V${bottom}` }), svg("text.tick", middle, { x: at, y: top - 7 }, text));
    }
    axis.replaceChildren(
      ...parts,
      svg("path.border", { d: `M${left} ${top}H${right}M${left} ${bottom}H${right}` }),
      svg("text.label", { x: 0, y: top - 7 }, tree.redshifts.length ? "Redshift" : ""),
      svg("text.label", { x: 0, y: bottom + 15 }, tree.axis.short),
    );
  }

  function draw() {
    stage.firstChild.style.display = tree ? "" : "none";
    if (!tree || !stage.clientWidth) return;
    const [left, right, top, bottom] = area();
    const size = { x: left - 8, y: top, width: right - left + 8 + MARGIN.right, height: bottom - top };
    assign(inside, { ...size, viewBox: Object.values(size).join(" ") });
    const x = scale(tree.axis, left * view.k + view.x, right * view.k + view.x);
    const [low, high] = tree.lanes;
    const gap = Math.min((bottom - top - 2 * PAD) / Math.max(high - low, 1), 34);
    const y = (lane) => ((top + bottom) / 2 - (lane - (low + high) / 2) * gap) * view.k + view.y;
    const largest = clamp(Math.min(1.1 * gap, (0.75 * (right - left)) / tree.steps) * view.k, 3.5, 10);
    places = tree.time.map((time, i) => [x(time), y(tree.lane[i]), Math.max(largest * tree.size[i], 1.3)]);
    const paths = { side: "", main: "" };
    places.forEach(([cx, cy, r], i) => {
      assign(nodes.children[i], { cx, cy, r });
      if (tree.descendant[i] < 0) return;
      const [px, py] = places[tree.descendant[i]];
      const bend = (cx + px) / 2;
      paths[i < tree.main ? "main" : "side"] += cy === py ? `M${cx} ${cy}H${px}` : `M${cx} ${cy}C${bend} ${cy} ${bend} ${py} ${px} ${py}`;
    });
    assign(edges, { d: paths.side });
    assign(trunk, { d: paths.main });
    rings.replaceChildren(
      ...tree.major.map((i) => {
        const [cx, cy, r] = places[i];
        const d = 1.3 * r + 4;
        return svg("path.major", { d: `M${cx - d} ${cy}l${d} ${-d}l${d} ${d}l${-d} ${d}z` });
      }),
    );
    drawAxis(x, area());
    drawCursor();
  }

  function drawCursor() {
    const row = cursor?.drawing === tree?.drawing ? cursor?.row : undefined;
    const place = places[row];
    nodes.querySelector(".selected")?.classList.remove("selected");
    nodes.children[row]?.classList.add("selected");
    assign(halo, place ? { cx: place[0], cy: place[1], r: place[2] + 3 } : { r: 0 });
    assign(line, { d: place ? `M${place[0]} 0V${stage.clientHeight}` : null });
    return place;
  }

  // The tree always covers the stage, so that it cannot be dragged out of sight.
  function look(k, x, y) {
    view = { k, x: clamp(x, (1 - k) * stage.clientWidth, 0), y: clamp(y, (1 - k) * stage.clientHeight, 0) };
    tip();
    draw();
  }

  function nearest(x, y, target) {
    if (target.classList.contains("node")) return Number(target.dataset.row);
    const gaps = places.map(([px, py]) => Math.hypot(px - x, py - y));
    const least = gaps.reduce((a, b) => Math.min(a, b), REACH);
    return gaps.indexOf(least);
  }

  dragging(stage, {
    drag: (dx, dy) => look(view.k, view.x + dx, view.y + dy),
    click(x, y, target) {
      const i = nearest(x, y, target);
      if (i >= 0) link.act("choose", { key: `${tree.snapshot[i]}/${tree.id[i]}` });
    },
    hover(x, y, target) {
      const i = nearest(x, y, target);
      stage.classList.toggle("pointing", i >= 0);
      if (i < 0) return tip();
      tip(x, y, `Subhalo ${tree.id[i]}, snapshot ${tree.snapshot[i]}`, tree.details.map(([name, texts]) => [name, texts[i]]));
    },
  });
  const zoom = (factor, x, y) => {
    const k = clamp(view.k * factor, 1, 60);
    look(k, x - ((x - view.x) * k) / view.k, y - ((y - view.y) * k) / view.k);
  };
  zooming(stage, zoom, () => look(1, 0, 0));
  const step = (to) => () => link.act("step", { to });
  keys(stage, {
    ArrowLeft: step("progenitor"),
    ArrowRight: step("descendant"),
    ArrowUp: step("previous_sibling"),
    ArrowDown: step("next_sibling"),
    " ": () => link.set({ playing: !link.get("cursor")?.playing }),
  });

  link.on("tree", (next) => {
    if (next?.root !== tree?.root) view = { k: 1, x: 0, y: 0 };
    [tree, places] = [next, []];
    const node = (fill, i) => {
      const names = { "data-row": i, "data-snapshot": tree.snapshot[i], "data-id": tree.id[i] };
      return svg(i < tree.main ? "circle.node.main" : "circle.node", names, { fill });
    };
    nodes.replaceChildren(...(tree?.color ?? []).map(node));
    draw();
  });
  link.on("cursor", (next) => {
    const moved = next?.row !== cursor?.row;
    cursor = next;
    const place = drawCursor();
    if (!place || !moved) return;
    const [left, right, top, bottom] = area();
    const [dx, dy] = [clamp(place[0], left, right) - place[0], clamp(place[1], top + PAD, bottom - PAD) - place[1]];
    if (dx || dy) look(view.k, view.x + dx, view.y + dy);
  });
  link.onResize(stage, draw);
  return stage;
}
