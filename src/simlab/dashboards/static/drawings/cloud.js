// Particles and subhalos in three dimensions, turned by dragging. Plain canvas: no WebGL is needed.
import { clamp, floats, h, svg, tooltip } from "../core/dom.js";
import { arrowKeys, dragging, zooming } from "../core/gestures.js";
import { scaleBar } from "./picture.js";

const DEGREE = Math.PI / 180;

export function cloud(link) {
  const [canvas, overlay, legend] = [h("canvas.cloud"), svg("svg.overlay"), h("div.keys")];
  const label = "Particles in three dimensions. Arrow keys turn them; plus and minus zoom.";
  const stage = h("div.stage.dark.square", { tabindex: 0, role: "application", "aria-label": label }, canvas, overlay);
  const tip = tooltip(stage);
  let [spec, layers, angles, magnified, timer, queued] = [null, [], [0, 0], 1, null, false];

  function draw() {
    queued = false;
    const size = stage.clientWidth;
    canvas.width = size;
    canvas.height = size;
    if (!spec || !size) return overlay.replaceChildren();
    const [turn, tilt] = angles.map((angle) => angle * DEGREE);
    const [ct, st, ci, si] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
    // Pixels per kpc.
    const k = (magnified * size) / spec.width;
    const across = (x, y) => size / 2 + k * (x * ct - y * st);
    const down = (x, y, z) => size / 2 - k * ((x * st + y * ct) * ci + z * si);
    // Each point adds its colour to a square of pixels, and the sum saturates smoothly. Few points are drawn larger.
    const light = new Float32Array(3 * size * size);
    const count = layers.reduce((sum, { points }) => sum + points.length / 3, 0);
    const side = count < 300 ? 3 : count < 3000 ? 2 : 1;
    for (const { points, rgb } of layers) {
      const gain = clamp(24000 / points.length, 0.5, 5 / side);
      for (let i = 0; i < points.length; i += 3) {
        const [px, py] = [Math.floor(across(points[i], points[i + 1])), Math.floor(down(points[i], points[i + 1], points[i + 2]))];
        if (px < 0 || py < 0 || px + side > size || py + side > size) continue;
        for (let n = 0; n < side * side; n++) {
          const pixel = (py + Math.floor(n / side)) * size + px + (n % side);
          for (let c = 0; c < 3; c++) light[3 * pixel + c] += gain * rgb[c];
        }
      }
    }
    const pixels = new ImageData(size, size);
    for (let i = 0; i < size * size; i++) {
      for (let c = 0; c < 3; c++) pixels.data[4 * i + c] = (280 * light[3 * i + c]) / (0.6 + light[3 * i + c]);
      pixels.data[4 * i + 3] = 255;
    }
    canvas.getContext("2d").putImageData(pixels, 0, 0);
    const marks = spec.marks.map((m, i) => {
      const place = { cx: across(m.x, m.y), cy: down(m.x, m.y, m.z), r: Math.max(k * m.radius, m.least) };
      return svg(`circle.mark.${m.role}`, place, { "data-index": i, "data-id": m.id });
    });
    const triad = [[1, 0, 0], [0, 1, 0], [0, 0, 1]].map((axis, i) => {
      const [dx, dy] = [across(...axis) - size / 2, down(...axis) - size / 2].map((d) => (20 * d) / k);
      const at = { x: size - 36 + 1.35 * dx, y: size - 32 + 1.35 * dy, "text-anchor": "middle" };
      return [svg("path", { d: `M${size - 36} ${size - 36}l${dx} ${dy}` }), svg("text", at, "xyz"[i])];
    });
    overlay.replaceChildren(...marks, scaleBar(1 / k, size, "kpc"), svg("g.triad", triad));
  }

  function redraw() {
    if (!queued) requestAnimationFrame(draw);
    queued = true;
  }

  function turnTo(next) {
    angles = next;
    redraw();
    clearTimeout(timer);
    timer = setTimeout(() => {
      timer = null;
      link.set({ angles: angles.map(Math.round) });
    }, 300);
  }

  const turnBy = (dx, dy) => turnTo([angles[0] + dx / 2, clamp(angles[1] - dy / 2, 0, 180)]);
  const markOf = (target) => spec?.marks[target.dataset?.index];
  dragging(stage, {
    drag: turnBy,
    click: (_x, _y, target) => markOf(target)?.id && link.act("choose", { id: markOf(target).id }),
    hover: (x, y, target) => tip(x, y, markOf(target)?.title, markOf(target)?.rows),
  });
  arrowKeys(stage, (dx, dy) => turnBy(-dx, -dy));
  const magnify = (value) => {
    magnified = clamp(value, 0.1, 100);
    redraw();
  };
  zooming(stage, (factor) => magnify(magnified * factor), () => magnify(1));

  link.on("cloud", (next) => {
    spec = next;
    layers = (spec?.layers ?? []).map((layer) => ({ points: floats(layer.points), rgb: layer.rgb }));
    if (spec && !timer) angles = spec.angles;
    const key = (layer) => h("span", h("i", { style: `border-color:${layer.color}` }), layer.name);
    legend.replaceChildren(...(spec?.layers ?? []).map(key));
    redraw();
  });
  link.onResize(stage, redraw);
  return h("div.picture-panel", stage, h("div.legend", legend));
}
