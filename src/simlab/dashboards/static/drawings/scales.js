// Axes, ticks and colour bars.
import { h } from "../core/dom.js";

const raised = (n) => [...String(n)].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("");

export function number(value, digits = 3) {
  const size = Math.abs(value);
  if (size === 0 || (size >= 0.01 && size < 1e4)) return String(+value.toPrecision(digits)).replace("-", "−");
  const [mantissa, power] = value.toExponential(digits - 1).split("e").map(Number);
  return `${mantissa === 1 ? "" : `${mantissa}×`.replace("-", "−")}10${raised(power)}`;
}

// Ticks are round numbers, but on a narrow axis they differ only in their later digits.
export const tickLabel = (value) => number(value, 10);

// The largest of 1, 2, 5, 10, 20, ... that is at most `value`.
export function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2, 1].find((step) => step * power <= value) ?? 1);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count > 0 && count < 200 ? count : 0 }, (_, i) => (first + i) * step);
}

// Maps an axis ({ range, log }) to the pixels from `start` to `end`.
export function scale({ range, log }, start, end) {
  const [forward, back] = log ? [Math.log10, (v) => 10 ** v] : [(v) => v, (v) => v];
  const [a, b] = range.map(forward);
  const to = (value) => start + ((forward(value) - a) / (b - a)) * (end - start);
  to.invert = (pixel) => back(a + ((pixel - start) / (end - start)) * (b - a));
  to.ticks = (spacing) => {
    const most = Math.max(Math.abs(end - start) / spacing, 2);
    const [low, high] = [Math.min(a, b), Math.max(a, b)];
    const within = (v) => v >= back(low) && v <= back(high);
    if (!log || high - low < 0.7) {
      return multiples(back(low), back(high), roundDown((2.2 * (back(high) - back(low))) / most));
    }
    const decades = multiples(low, high, 1);
    if (decades.length > 2 || (decades.length > 1 && most < 6)) {
      // Counted from the top, so that at least two are left.
      const every = Math.min(Math.ceil((high - low) / most), decades.length - 1);
      return decades.filter((_, i) => (decades.length - 1 - i) % every === 0).map(back);
    }
    const steps = most < 3 * (high - low) ? [1, 3] : [1, 2, 5];
    return multiples(low - 1, high, 1).flatMap((p) => steps.map((m) => m * 10 ** p)).filter(within);
  };
  return to;
}

// About this many characters fit below a colour bar.
const BAR_CHARACTERS = 44;

// Every nth tick, so that long labels do not overlap.
export function thinned(ticks) {
  const needed = ticks.length * (2 + Math.max(0, ...ticks.map((value) => tickLabel(value).length)));
  return ticks.filter((_, i) => i % Math.ceil(needed / BAR_CHARACTERS) === 0);
}

export function colorBar(bar, spacing = 18) {
  if (!bar) return null;
  if (!bar.colors) return h("div.colorbar", h("div.caption", bar.label));
  const percent = scale(bar, 0, 100);
  const ticks = thinned(percent.ticks(spacing)).map((v) => h("span", { style: `left:${percent(v)}%` }, tickLabel(v)));
  const ramp = h("div.ramp", { style: `background:linear-gradient(to right,${bar.colors.join(",")})` });
  return h("div.colorbar", h("div.caption", bar.label), h("div.scale", ramp, h("div.ticks", ticks)));
}
