// Draws a chart that the presenter describes: axes, lines, points, an image, and a cursor.
import { assign, bitmap, fitCanvas, floats, h, svg, tooltip } from "../core/dom.js";
import { dragging } from "../core/gestures.js";
import { colorBar, number, scale, tickLabel } from "./scales.js";

export const MARGIN = { left: 60, right: 14, top: 8, bottom: 34 };

function axes(spec, x, y, [left, right, top, bottom], short) {
  return [
    x.ticks(70).map((v) => [
      svg("path.grid", { d: `M${x(v)} ${top}V${bottom}` }),
      svg("text.tick", { x: x(v), y: bottom + 14, "text-anchor": "middle" }, tickLabel(v)),
    ]),
    y.ticks(24).map((v) => [
      svg("path.grid", { d: `M${left} ${y(v)}H${right}` }),
      svg("text.tick", { x: left - 5, y: y(v) + 4, "text-anchor": "end" }, tickLabel(v)),
    ]),
    svg("rect.border", { x: left, y: top, width: right - left, height: bottom - top }),
    short ? [] : svg("text.label", { x: (left + right) / 2, y: bottom + 29, "text-anchor": "middle" }, spec.x.label),
    svg("text.label", { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, spec.y.label),
  ].flat(3);
}

function line(series, x, y) {
  const [xs, ys] = [floats(series.x), floats(series.y)];
  let [d, pen] = ["", "M"];
  xs.forEach((value, i) => {
    const [px, py] = [x(value), y(ys[i])];
    // "h0" leaves a dot where a value stands alone between gaps.
    if (Number.isFinite(px + py)) d += `${pen}${px.toFixed(1)} ${py.toFixed(1)}h0`;
    pen = Number.isFinite(px + py) ? "L" : "M";
  });
  return svg("path.series", { d, stroke: series.color ?? "currentColor", "stroke-dasharray": series.dashed && "5 4" });
}

function key(series) {
  const style = `border-color:${series.color ?? "currentColor"};border-style:${series.dashed ? "dashed" : "solid"}`;
  return h("span", h("i", { style }), series.name);
}

// click({ x, y, aspect }) and brush({ x: [low, high], y: [low, high] }) are in the chart's own units.
// A short chart lies under another drawing, which names the horizontal axis for both.
export function chart(link, { click, brush, short } = {}) {
  const [canvas, drawing, legend] = [h("canvas"), svg("svg"), h("div.keys")];
  const box = svg("rect.brush");
  const stage = h("div.stage", { role: "img" }, canvas, drawing);
  const root = h("div.chart", legend, stage);
  const tip = tooltip(stage);
  let [spec, image, cursor, x, y] = [];

  function paint(context, [left, right, top, bottom]) {
    context.imageSmoothingEnabled = false;
    if (image) context.drawImage(image, left, top, right - left, bottom - top);
    if (!spec.points) return;
    const [xs, ys] = [floats(spec.points.x), floats(spec.points.y)];
    const radius = xs.length < 300 ? 3 : xs.length < 2000 ? 2.2 : 1.5;
    Object.assign(context, { fillStyle: spec.points.color, globalAlpha: 0.65 });
    xs.forEach((value, i) => {
      context.beginPath();
      context.arc(x(value), y(ys[i]), radius, 0, 2 * Math.PI);
      context.fill();
    });
  }

  // A vertical line for a cursor that has only x. A value that is null or cannot be plotted gives no ring.
  function cursorShape(top, bottom) {
    if (cursor.y === undefined) return svg("path.cursor", { d: `M${x(cursor.x)} ${top}V${bottom}` });
    const [cx, cy] = [x(cursor.x ?? Number.NaN), y(cursor.y ?? Number.NaN)];
    return Number.isFinite(cx + cy) ? svg("circle.cursor", { cx, cy, r: 6 }) : "";
  }

  function draw() {
    if (!stage.clientWidth) return;
    const context = fitCanvas(canvas);
    const [width, height] = [stage.clientWidth, stage.clientHeight];
    if (!spec || spec.empty) {
      const at = { x: width / 2, y: height / 2, "text-anchor": "middle" };
      return drawing.replaceChildren(svg("text.tick", at, spec?.empty ?? ""));
    }
    const edges = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom + (short ? 17 : 0)];
    const [left, right, top, bottom] = edges;
    [x, y] = [scale(spec.x, left, right), scale(spec.y, bottom, top)];
    paint(context, edges);
    const size = { x: left, y: top, width: right - left, height: bottom - top };
    const inside = svg("svg", size, { viewBox: Object.values(size).join(" ") }, spec.lines.map((s) => line(s, x, y)), box);
    if (cursor) inside.append(cursorShape(top, bottom));
    drawing.replaceChildren(...axes(spec, x, y, edges, short), inside);
  }

  function hover(px, py) {
    if (!spec?.x || px < MARGIN.left) return tip();
    const rows = spec.lines.flatMap((series) => {
      const gaps = floats(series.x).map((value) => Math.abs(x(value) - px));
      const value = floats(series.y)[gaps.indexOf(Math.min(...gaps))];
      return Number.isFinite(value) ? [[series.name, number(value)]] : [];
    });
    const position = `${spec.x.label}: ${number(x.invert(px))}`;
    tip(px, py, rows.length ? position : null, rows);
  }

  const span = (to, a, b) => [to.invert(a), to.invert(b)].sort((p, q) => p - q);
  dragging(stage, {
    hover,
    click: (px, py) => spec?.x && click?.({ x: x.invert(px), y: y.invert(py), aspect: stage.clientWidth / stage.clientHeight }),
    drag(_dx, _dy, [x0, y0], [x1, y1]) {
      if (!brush) return;
      const size = { x: Math.min(x0, x1), y: Math.min(y0, y1), width: Math.abs(x1 - x0), height: Math.abs(y1 - y0) };
      assign(box, size);
    },
    release([x0, y0], [x1, y1]) {
      box.setAttribute("width", 0);
      if (spec?.x) brush?.({ x: span(x, x0, x1), y: span(y, y0, y1) });
    },
  });
  root.classList.toggle("clickable", Boolean(click));
  link.onResize(stage, draw);

  let latest;
  root.show = async (next) => {
    latest = next;
    const decoded = next?.image && (await bitmap(next.image));
    if (next !== latest) return decoded?.close();
    image?.close();
    [spec, image] = [next, decoded];
    const named = spec?.lines?.length > 1 ? spec.lines.map(key) : [];
    legend.replaceChildren(...named, colorBar(spec?.bar, 28) ?? "");
    stage.setAttribute("aria-label", spec?.x ? `${spec.y.label} against ${spec.x.label}` : "Empty chart");
    draw();
  };
  root.point = (next) => {
    cursor = next;
    draw();
  };
  return root;
}
