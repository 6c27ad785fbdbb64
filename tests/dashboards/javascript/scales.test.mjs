import assert from "node:assert/strict";
import { test } from "node:test";

import { number, roundDown, scale, thinned, tickLabel } from "../../../src/simlab/dashboards/static/drawings/scales.js";

const rounded = (values) => values.map((value) => +value.toPrecision(12));
const ticks = (range, log, pixels) => rounded(scale({ range, log }, 0, pixels).ticks(50));

test("numbers from 0.01 to 10,000 are written in full", () => {
  assert.deepEqual([0, 0.01, 1.23456, -2.5, 1234].map((value) => number(value)), ["0", "0.01", "1.23", "−2.5", "1230"]);
  assert.equal(number(1.23456, 5), "1.2346");
});

test("other numbers have a power of ten", () => {
  assert.deepEqual([1e4, 2.5e10, -3e-5, 9.999e11].map((value) => number(value)), ["10⁴", "2.5×10¹⁰", "−3×10⁻⁵", "10¹²"]);
});

test("roundDown gives 1, 2 or 5 times a power of ten", () => {
  assert.deepEqual(rounded([1, 1.9, 2, 4.9, 5, 99, 0.03, 7e10].map(roundDown)), [1, 1, 2, 2, 5, 50, 0.02, 5e10]);
});

test("a scale maps values to pixels and back", () => {
  for (const [axis, value, pixel] of [
    [{ range: [0, 10], log: false }, 2.5, 150],
    [{ range: [10, 0], log: false }, 2.5, 250],
    [{ range: [1, 1e4], log: true }, 100, 200],
  ]) {
    const to = scale(axis, 100, 300);
    assert.deepEqual(rounded([to(value), to.invert(pixel)]), [pixel, value]);
  }
});

test("linear ticks are round numbers, in either direction", () => {
  assert.deepEqual(ticks([0, 10], false, 250), [0, 2, 4, 6, 8, 10]);
  assert.deepEqual(ticks([10, 0], false, 250), [0, 2, 4, 6, 8, 10]);
  assert.deepEqual(ticks([0.1, 0.3], false, 200), [0.1, 0.2, 0.3]);
});

test("the ticks of a narrow axis keep the digits in which they differ", () => {
  const labels = (range) => scale({ range, log: false }, 0, 150).ticks(50).map(tickLabel);
  assert.deepEqual(labels([1220, 1230]), ["1220", "1225", "1230"]);
  assert.deepEqual(labels([10000, 10100]), ["10⁴", "1.005×10⁴", "1.01×10⁴"]);
  assert.deepEqual(labels([0.1, 0.3]), ["0.1", "0.2", "0.3"]);
});

test("a colour bar drops ticks only where their labels are long", () => {
  const [decades, long] = [[1e4, 1e5, 1e6, 1e7, 1e8, 1e9], [51, 52, 53, 54, 55, 56].map((each) => each * 1e7)];
  assert.deepEqual(thinned(decades), decades);
  assert.deepEqual(thinned(long).map(tickLabel), ["5.1×10⁸", "5.3×10⁸", "5.5×10⁸"]);
});

test("logarithmic ticks suit the number of decades", () => {
  assert.deepEqual(ticks([1, 1e3], true, 500), [1, 10, 100, 1000]);
  assert.deepEqual(ticks([1, 1e8], true, 100), [1, 1e4, 1e8]);
  assert.deepEqual(ticks([1.5, 60], true, 500), [2, 5, 10, 20, 50]);
  assert.deepEqual(ticks([9, 31], true, 200), [10, 20, 30]);
});

test("an empty or undefined range has no ticks", () => {
  assert.deepEqual(ticks([3, 3], false, 200), []);
  assert.deepEqual(ticks([Number.NaN, 1], true, 200), []);
});
