// @ts-check
import { byId, shape } from "./dom.js";

/** @typedef {{time: string, kind: string, subject: string, text: string}} LabEvent */
/** @typedef {{style: string, text: string, from: number, to: number}} Span */

const SHORTEST = 20_000, LONGEST = 600_000, ROW = 17, ROWS = 5;
/** @type {Record<string, string>} */
const BEGINS = { fault_began: "injected", suspect_named: "found" };
const ENDS = ["fault_ended", "suspect_cleared"];

/** @param {LabEvent[]} events @param {number} now @returns {Span[]} */
function spansOf(events, now) {
  /** @type {Span[]} */
  const spans = [];
  const open = new Map();
  for (const { time, kind, subject, text } of events) {
    if (BEGINS[kind]) {
      spans.push({ style: BEGINS[kind], text: `${BEGINS[kind]}: ${text}`, from: Date.parse(time), to: now });
      open.set(subject, spans.at(-1));
    } else if (ENDS.includes(kind) && open.has(subject)) {
      open.get(subject).to = Date.parse(time);
    }
  }
  return spans.filter((span) => span.to > now - LONGEST);
}

/** Draws the latest faults and suspects, each on a row of its own. @param {LabEvent[]} events @param {number} now */
export function drawTimeline(events, now) {
  const svg = byId("timeline"), spans = spansOf(events, now).slice(-ROWS), width = svg.clientWidth - 28;
  const length = Math.min(LONGEST, Math.max(SHORTEST, ...spans.map((span) => 1.1 * (now - span.from))));
  const x = (/** @type {number} */ time) => 14 + width * Math.max(0, 1 - (now - time) / length);
  const parts = [], step = length > 150_000 ? 60 : length > 40_000 ? 15 : 5;
  for (let ago = 0; 1000 * ago < length; ago += step) {
    const at = x(now - 1000 * ago);
    parts.push(shape("line", { x1: at, x2: at, y1: 0, y2: 100 }), shape("text", { x: at, y: 113, "text-anchor": ago ? "middle" : "end" }, ago ? `${ago} s ago` : "now"));
  }
  spans.forEach(({ style, text, from, to }, row) => {
    const y = 6 + row * (ROW + 2), isLate = x(from) > width - 7 * text.length;
    parts.push(shape("g", { class: style }, shape("rect", { x: x(from), y, width: Math.max(2, x(to) - x(from)), height: ROW, rx: 3 }),
      shape("text", { x: x(from) + (isLate ? -5 : 5), y: y + 13, "text-anchor": isLate ? "end" : "start" }, text)));
  });
  svg.replaceChildren(...parts);
}
