// A zoomable image with markers, a scale bar and a colour bar.
// A gesture moves the old image at once; the presenter then sends one made for the new view.
import { bitmap, fitCanvas, h, svg, tooltip } from "../core/dom.js";
import { arrowKeys, dragging, keys, zooming } from "../core/gestures.js";
import { colorBar, number, roundDown } from "./scales.js";

// A gesture is sent to the presenter when it has paused for this long.
const PAUSE_MILLISECONDS = 120;

export function scaleBar(perPixel, size, unit) {
  const length = roundDown(0.3 * size * perPixel);
  const text = length >= 1000 && unit === "kpc" ? `${number(length / 1000)} Mpc` : `${number(length)} ${unit}`;
  const [x, y] = [14, size - 14];
  return svg(
    "g.scalebar",
    svg("path", { d: `M${x} ${y}h${length / perPixel}` }),
    svg("text", { x, y: y - 7 }, text),
  );
}

function marker(mark, index, x, y, perPixel) {
  const r = Math.max(mark.radius / perPixel, mark.least);
  const attributes = { "data-index": index, "data-id": mark.id };
  if (mark.role === "black-hole") {
    return svg("path.mark.black-hole", attributes, { d: `M${x - r} ${y}h${2 * r}M${x} ${y - r}v${2 * r}` });
  }
  const circle = svg(`circle.mark.${mark.role}`, attributes, { cx: x, cy: y, r });
  return mark.text ? [circle, svg("text", { x, y: y - r - 4, "text-anchor": "middle" }, mark.text)] : circle;
}

// pick(x, y, mark) is called on a click, in the image's coordinates.
export function picture(link, { label, pick, buttons = [] }) {
  const [canvas, overlay, legend] = [h("canvas.picture"), svg("svg.overlay"), h("div.legend")];
  const stage = h("div.stage.dark.square", { tabindex: 0, role: "application", "aria-label": label }, canvas, overlay);
  const tip = tooltip(stage);
  let [shown, image, moved, timer] = [null, null, null, null];
  const view = () => moved ?? shown.view;
  const perPixel = () => view().width / stage.clientWidth;
  const toScreen = (x, y) => [
    stage.clientWidth / 2 + (x - view().center[0]) / perPixel(),
    stage.clientWidth / 2 - (y - view().center[1]) / perPixel(),
  ];
  const fromScreen = (x, y) => [
    view().center[0] + (x - stage.clientWidth / 2) * perPixel(),
    view().center[1] - (y - stage.clientWidth / 2) * perPixel(),
  ];

  function draw() {
    if (!stage.clientWidth) return;
    const context = fitCanvas(canvas);
    if (!shown) return overlay.replaceChildren();
    const [left, right, bottom, top] = shown.extent;
    context.fillStyle = shown.background;
    context.fillRect(0, 0, stage.clientWidth, stage.clientWidth);
    context.imageSmoothingQuality = "high";
    context.drawImage(image, ...toScreen(left, top), (right - left) / perPixel(), (top - bottom) / perPixel());
    const marks = shown.marks.flatMap((mark, i) => marker(mark, i, ...toScreen(mark.x, mark.y), perPixel()));
    overlay.replaceChildren(...marks, scaleBar(perPixel(), stage.clientWidth, shown.unit));
  }

  function move(center, width) {
    moved = { center, width };
    tip();
    draw();
    clearTimeout(timer);
    timer = setTimeout(() => {
      timer = null;
      link.act("look", moved);
    }, PAUSE_MILLISECONDS);
  }

  function pan(dx, dy) {
    if (shown) move(fromScreen(stage.clientWidth / 2 - dx, stage.clientWidth / 2 - dy), view().width);
  }

  function zoom(factor, x, y) {
    if (!shown) return;
    const at = fromScreen(x, y);
    move(at.map((value, i) => value + (view().center[i] - value) / factor), view().width / factor);
  }

  const markOf = (target) => shown?.marks[target.dataset?.index];
  const click = (x, y, target) => shown && pick(...fromScreen(x, y), markOf(target));
  dragging(stage, { drag: pan, click, hover: (x, y, target) => tip(x, y, markOf(target)?.title, markOf(target)?.rows) });
  arrowKeys(stage, pan);
  keys(stage, {
    Enter() {
      if (!shown) return;
      const distance = (mark) => Math.hypot(mark.x - view().center[0], mark.y - view().center[1]);
      const choices = shown.marks.filter((mark) => mark.role === "subhalo");
      pick(...view().center, choices.sort((a, b) => distance(a) - distance(b))[0]);
    },
  });
  zooming(stage, zoom, () => link.act("reset"), ...buttons);

  // The presenter's view replaces the gesture's view when the presenter is no longer busy.
  let decoding = 0;
  function settle() {
    if (!timer && !link.busy && !decoding) moved = null;
    draw();
  }
  link.on("picture", async (next) => {
    decoding += 1;
    const decoded = next && (await bitmap(next.image));
    decoding -= 1;
    if (next !== link.get("picture")) decoded?.close();
    else {
      image?.close();
      [shown, image] = [next, decoded];
      legend.replaceChildren(colorBar(shown?.bar) ?? "");
    }
    settle();
  });
  link.on("status", () => moved && settle());
  link.onResize(stage, draw);
  return h("div.picture-panel", stage, legend);
}
