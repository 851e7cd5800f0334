// @ts-check
// The plots of a link's recent throughput, queue and drops.

import { byId, svgElement, withPrefix } from "./dom.js";

/**
 * What a link did in the interval that ends at a time. It has a side for each direction, or none in a gap.
 * @typedef {{time: string, sides: Record<string, number>[]}} Moment
 */

/** @typedef {{title: string, key: string, peakKey?: string, format: (value: number) => string}} Plot */

/** @type {Plot[]} */
const PLOTS = [
  { title: "throughput", key: "bits_per_s", format: (value) => withPrefix(value, "bit/s") },
  {
    title: "queue, mean and peak",
    key: "queue_bytes",
    peakKey: "peak_queue_bytes",
    format: (value) => withPrefix(value, "B"),
  },
  { title: "drops", key: "drops_per_s", format: (value) => `${value.toLocaleString("en")} frames/s` },
];

/** The axis is the shortest of these that holds the history. */
const LENGTHS_MS = [30_000, 60_000, 120_000];

// These sizes are in pixels.
const WIDTH = 310;
const TITLE_HEIGHT = 19;
const PLOT_HEIGHT = 46;
const AXIS_HEIGHT = 15;

/**
 * Rounds a value up to 1, 2 or 5 times a power of ten. A rate a hair above a round one, as of a full link, counts as
 * that rate.
 * @param {number} value
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((factor) => 1.03 * factor * power >= value) ?? 10);
}

/**
 * Splits moments at their gaps.
 * @param {Moment[]} moments
 */
function withoutGaps(moments) {
  /** @type {Moment[][]} */
  const parts = [[]];
  for (const moment of moments) {
    if (moment.sides.length > 0) {
      parts[parts.length - 1].push(moment);
    } else {
      parts.push([]);
    }
  }
  return parts.filter((part) => part.length > 0);
}

/**
 * @param {Plot} plot
 * @param {Moment[]} moments
 * @param {number} top
 * @param {(moment: Moment) => number} xOf
 */
function drawPlot({ title, key, peakKey, format }, moments, top, xOf) {
  const bottom = top + TITLE_HEIGHT + PLOT_HEIGHT;
  const highest = Math.max(0, ...moments.flatMap(({ sides }) => sides.map((side) => side[peakKey ?? key])));
  const limit = highest > 0 ? roundUp(highest) : 1;
  const labelY = top + TITLE_HEIGHT - 4;
  const range = highest > 0 ? `0 to ${format(limit)}` : "none";
  const elements = [
    svgElement("text", { x: 0, y: labelY, class: "title" }, title),
    svgElement("text", { x: WIDTH, y: labelY, "text-anchor": "end" }, range),
    svgElement("rect", { x: 0, y: top + TITLE_HEIGHT, width: WIDTH, height: PLOT_HEIGHT }),
  ];

  for (const part of withoutGaps(moments)) {
    for (const side of [0, 1]) {
      const pointsOf = (/** @type {string} */ name) =>
        part.map((moment) => `${xOf(moment)},${bottom - (PLOT_HEIGHT * moment.sides[side][name]) / limit}`);
      if (peakKey) {
        const outline = [...pointsOf(key), ...pointsOf(peakKey).reverse()];
        elements.push(svgElement("polygon", { class: `side${side}`, points: outline.join(" ") }));
      }
      elements.push(svgElement("polyline", { class: `side${side}`, points: pointsOf(key).join(" ") }));
    }
  }
  return svgElement("g", { "data-name": key }, ...elements);
}

/** @param {Moment[]} moments The oldest is first. */
export function drawHistory(moments) {
  const times = moments.map((moment) => Date.parse(moment.time));
  const now = times.at(-1) ?? 0;
  const lengthMs = LENGTHS_MS.find((length) => now - (times[0] ?? 0) <= length) ?? Math.max(...LENGTHS_MS);
  const shown = moments.filter((_, i) => now - times[i] <= lengthMs);
  const xOf = (/** @type {Moment} */ moment) => WIDTH * (1 - (now - Date.parse(moment.time)) / lengthMs);

  const step = TITLE_HEIGHT + PLOT_HEIGHT;
  const height = PLOTS.length * step + AXIS_HEIGHT;
  const y = height - 2;
  const svg = byId("history");
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  svg.replaceChildren(
    ...PLOTS.map((plot, i) => drawPlot(plot, shown, i * step, xOf)),
    svgElement("text", { x: 0, y }, `${lengthMs / 1000} s ago`),
    svgElement("text", { x: WIDTH, y, "text-anchor": "end" }, "now"),
  );
}
