// @ts-check
// The timeline at the foot of the page, which shows when faults were injected and when suspects were named.

import { byId, svgElement } from "./dom.js";

/** @typedef {{time: string, kind: string, subject: string, text: string}} LabEvent */

/**
 * The time for which a fault was active, or a suspect was named. Times are in milliseconds since the epoch.
 * @typedef {{style: string, text: string, from: number, to: number}} Span
 */

// The timeline grows to fit its spans, from the first of these lengths to the second.
const MIN_LENGTH_MS = 20_000;
const MAX_LENGTH_MS = 600_000;
const MAX_ROWS = 5;

// These sizes are in pixels.
const MARGIN = 14;
const ROW_HEIGHT = 17;
const GRID_HEIGHT = 100;
const CHARACTER_WIDTH = 7;

/**
 * For each kind of event that starts a span, the span's class in style.css.
 * @type {Record<string, string>}
 */
const STYLE_BY_START_EVENT = { fault_began: "injected", suspect_named: "found" };
const END_EVENTS = ["fault_ended", "suspect_cleared"];

/**
 * Pairs up the events that start and end each span. A span that has not ended lasts until now.
 * @param {LabEvent[]} events
 * @param {number} now
 * @returns {Span[]}
 */
function spansOf(events, now) {
  const spans = [];
  const latestBySubject = new Map();
  for (const { time, kind, subject, text } of events) {
    const style = STYLE_BY_START_EVENT[kind];
    if (style) {
      const span = { style, text: `${style}: ${text}`, from: Date.parse(time), to: now };
      spans.push(span);
      latestBySubject.set(subject, span);
    } else if (END_EVENTS.includes(kind) && latestBySubject.has(subject)) {
      latestBySubject.get(subject).to = Date.parse(time);
    }
  }
  return spans.filter((span) => span.to > now - MAX_LENGTH_MS);
}

/**
 * Draws the latest faults and suspects, each on a row of its own.
 * @param {LabEvent[]} events
 * @param {number} now
 */
export function drawTimeline(events, now) {
  const svg = byId("timeline");
  const width = svg.clientWidth - 2 * MARGIN;
  const spans = spansOf(events, now).slice(-MAX_ROWS);
  const lengthsNeeded = spans.map((span) => 1.1 * (now - span.from));
  const lengthMs = Math.min(MAX_LENGTH_MS, Math.max(MIN_LENGTH_MS, ...lengthsNeeded));
  const xOf = (/** @type {number} */ time) => MARGIN + width * Math.max(0, 1 - (now - time) / lengthMs);

  const elements = [];
  for (let secondsAgo = 0; 1000 * secondsAgo < lengthMs; secondsAgo += secondsBetweenTicks(lengthMs)) {
    elements.push(...drawTick(xOf(now - 1000 * secondsAgo), secondsAgo));
  }
  for (const [row, span] of spans.entries()) {
    elements.push(drawSpan(span, row, xOf, width));
  }
  svg.replaceChildren(...elements);
}

/** @param {number} lengthMs */
function secondsBetweenTicks(lengthMs) {
  if (lengthMs > 150_000) return 60;
  if (lengthMs > 40_000) return 15;
  return 5;
}

/**
 * Returns a vertical grid line and its label.
 * @param {number} x
 * @param {number} secondsAgo
 */
function drawTick(x, secondsAgo) {
  const isNow = secondsAgo === 0;
  const label = isNow ? "now" : `${secondsAgo} s ago`;
  return [
    svgElement("line", { x1: x, x2: x, y1: 0, y2: GRID_HEIGHT }),
    svgElement("text", { x, y: GRID_HEIGHT + 13, "text-anchor": isNow ? "end" : "middle" }, label),
  ];
}

/**
 * Returns a bar and its label. If the label would run off the right edge and there is more room to the left of
 * the bar, it goes there.
 * @param {Span} span
 * @param {number} row
 * @param {(time: number) => number} xOf
 * @param {number} timelineWidth
 */
function drawSpan(span, row, xOf, timelineWidth) {
  const x = xOf(span.from);
  const y = 6 + row * (ROW_HEIGHT + 2);
  const bar = svgElement("rect", { x, y, width: Math.max(2, xOf(span.to) - x), height: ROW_HEIGHT, rx: 3 });

  const fits = x + CHARACTER_WIDTH * span.text.length <= timelineWidth || x < timelineWidth / 2;
  const position = fits ? { x: x + 5, "text-anchor": "start" } : { x: x - 5, "text-anchor": "end" };
  const label = svgElement("text", { ...position, y: y + 13 }, span.text);
  return svgElement("g", { class: span.style }, bar, label);
}
