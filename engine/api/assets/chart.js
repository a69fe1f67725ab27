// A stacked bar chart of a series, with the figures of the bar under the pointer
// or the arrow keys.

import { el, fill, svg } from "./dom.js";
import { clock, span } from "./format.js";

/**
 * @typedef {object} Bars
 * @property {Record<string, number>[]} buckets
 * @property {[string, string][]} layers Fields and their labels, lowest first.
 * @property {string} whole The caption when no bar is picked.
 * @property {(i: number) => string} caption
 * @property {(i: number, wide: number) => string | false} mark What the axis says at a bar, given a bar's width.
 * @property {boolean} [centred] Whether a mark is under its bar, and not at its start.
 */

const height = 190;
const margin = { left: 48, right: 4, top: 8, bottom: 22 };

/** The least of 1, 2, 5, 10, 20… that is at least n. @param {number} n */
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 5].find((step) => step * power >= n) ?? 10);
}

/** @param {import("./server.js").Series} series @param {Bars["layers"]} layers @returns {Bars} */
export function overTime({ buckets, end, step_seconds }, layers) {
  const step = step_seconds * 1000;
  const time = (/** @type {number} */ i) => Date.parse(end) - (buckets.length - i) * step;
  return {
    buckets, layers,
    whole: `last ${span(buckets.length * step)}, in bars of ${span(step)}`,
    caption: (i) => `${span(step)} from ${clock(time(i))}`,
    mark: (i, wide) => (time(i) / step) % (wide * 12 > 56 ? 12 : 24) === 0 && clock(time(i)).slice(0, 5),
  };
}

/**
 * @param {object} options
 * @param {string} options.title
 * @param {(n: number) => string} options.exact
 * @param {(n: number) => string} options.tick
 * @param {number} options.leastTick
 * @param {string} options.nothing What to say when every bar is zero.
 */
export function chart({ title, exact, tick, leastTick, nothing }) {
  /** @type {Bars | undefined} */
  let series;
  let picked = -1;
  const caption = el("span", { class: "muted" });
  const legend = el("div", { class: "legend" });
  const plot = svg("svg", { class: "plot", height, role: "img", tabindex: 0, "aria-label": `${title} over time`, pointermove, keydown, pointerleave: () => pick(-1), blur: () => pick(-1) });
  const element = el("section", { class: "card" }, el("div", { class: "card-head" }, el("h2", {}, title), caption), legend, plot);
  new ResizeObserver(draw).observe(element);

  const slot = () => (plot.clientWidth - margin.left - margin.right) / (series?.buckets.length ?? 1);

  /** @param {number} i */
  function pick(i) {
    picked = i;
    draw();
  }

  /** @param {PointerEvent} event */
  function pointermove(event) {
    pick(Math.floor((event.clientX - plot.getBoundingClientRect().left - margin.left) / slot()));
  }

  /** @param {KeyboardEvent} event */
  function keydown({ key }) {
    const last = (series?.buckets.length ?? 0) - 1;
    if (key === "ArrowLeft") pick(picked < 0 ? last : Math.max(picked - 1, 0));
    if (key === "ArrowRight") pick(picked < 0 ? last : Math.min(picked + 1, last));
  }

  function draw() {
    if (!series || !plot.clientWidth) return;
    const { buckets, layers, mark, centred } = series;
    const shown = buckets[picked] ? [buckets[picked]] : buckets;
    fill(caption, buckets[picked] ? series.caption(picked) : series.whole);
    fill(legend, ...layers.map(([field, label]) =>
      el("span", {}, el("i", { class: field }), el("b", {}, exact(shown.reduce((sum, b) => sum + b[field], 0))), ` ${label}`)));

    const peak = Math.max(...buckets.map((b) => layers.reduce((sum, [field]) => sum + Math.max(b[field], 0), 0)));
    const unit = roundUp(Math.max(peak / 4, leastTick));
    const lines = Math.max(Math.ceil(peak / unit), 2);
    const [width, floor, wide] = [plot.clientWidth, height - margin.bottom, slot()];
    const scale = (floor - margin.top) / (lines * unit);
    const marks = [];
    for (let i = 0; i <= lines; i++) {
      const y = Math.round(floor - i * unit * scale) + 0.5;
      marks.push(svg("line", { x1: margin.left, x2: width, y1: y, y2: y }));
      if (peak || !i) marks.push(svg("text", { x: margin.left - 8, y: y + 4, "text-anchor": "end" }, tick(i * unit)));
    }
    buckets.forEach((bucket, i) => {
      const [x, label] = [margin.left + i * wide, mark(i, wide)];
      if (i === picked) marks.push(svg("rect", { class: "picked", x, width: wide, y: margin.top, height: floor - margin.top }));
      const at = centred ? Math.min(x + wide / 2, width - 20) : x;
      if (label && at < width - 18) marks.push(svg("text", { x: at, y: height - 4, "text-anchor": "middle" }, label));
      let y = floor;
      for (const [field] of layers.filter(([field]) => bucket[field] > 0)) {
        // One block among thousands of allows must still be seen.
        const tall = Math.max(bucket[field] * scale, 2);
        marks.push(svg("rect", { class: field, x: x + wide * 0.14, width: wide * 0.72, y: (y -= tall), height: tall, rx: 1 }));
      }
    });
    if (!peak) marks.push(svg("text", { class: "nothing", x: (width + margin.left) / 2, y: floor / 3, "text-anchor": "middle" }, nothing));
    fill(plot, ...marks);
  }

  return {
    element,
    /** @param {Bars} next */
    show(next) {
      series = next;
      draw();
    },
  };
}
