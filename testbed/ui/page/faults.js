// @ts-check
// The form that injects a fault, and how faults and the localiser's findings are listed and drawn.

import { byId, percent } from "./dom.js";

/** @typedef {import("./fabric.js").Component} Component */
/** @typedef {import("./fabric.js").Highlight} Highlight */

/**
 * Something that a fault can do. Its key in EFFECTS is its field in the request.
 * @typedef {object} Effect
 * @property {string} label
 * @property {string[]} kinds The kinds of component that it applies to.
 * @property {string} [amount] The amount to offer at first. An effect without one is only on or off.
 */

const ANY_KIND = ["link", "switch", "host"];

/** @type {Record<string, Effect>} */
const EFFECTS = {
  loss: { label: "Drop silently", kinds: ANY_KIND, amount: "5%" },
  down: { label: "Take down", kinds: ANY_KIND },
  pause: { label: "Pause", kinds: ["host"] },
  kill: { label: "Kill", kinds: ["host"] },
  ber: { label: "Add bit errors", kinds: ANY_KIND, amount: "1e-6" },
  delay: { label: "Delay", kinds: ANY_KIND, amount: "10ms" },
  rate: { label: "Limit the rate", kinds: ANY_KIND, amount: "10Mbit" },
  reorder: { label: "Reorder", kinds: ANY_KIND, amount: "5%" },
  duplicate: { label: "Duplicate", kinds: ANY_KIND, amount: "5%" },
};

/** So many of a suspect's pairs of hosts are drawn. More would hide the fabric. */
const MAX_PAIRS_DRAWN = 30;

/**
 * Offers the effects that apply to a kind of component. It keeps the chosen effect if it can.
 * @param {string} kind
 */
export function offerEffects(kind) {
  const menu = byId("effect");
  const chosen = menu.value;
  const effects = Object.entries(EFFECTS).filter(([, effect]) => effect.kinds.includes(kind));
  menu.replaceChildren(...effects.map(([name, { label }]) => new Option(label, name, false, name === chosen)));
  if (menu.value !== chosen) showAmount();
}

/** Shows the fields that the chosen effect takes. */
export function showAmount() {
  const name = byId("effect").value;
  byId("amount").value = EFFECTS[name].amount ?? "";
  byId("amount").hidden = !EFFECTS[name].amount;
  byId("jitter-field").hidden = name !== "delay";
}

/** Returns the fields of a request for the effect in the form. */
export function chosenEffect() {
  const name = byId("effect").value;
  const effect = { [name]: EFFECTS[name].amount ? byId("amount").value : true };
  return name === "delay" ? { ...effect, jitter: byId("jitter").value } : effect;
}

/** Returns a request for the partition in the form. */
export function chosenPartition() {
  const nodes = [byId("side-a").value, byId("side-b").value];
  return { kind: "partition", nodes, one_way: byId("one-way").checked };
}

/** @param {Component & {one_way?: boolean}} component */
export function describeComponent({ kind, nodes, one_way }) {
  return `${kind} ${nodes.join(one_way ? " → " : " ")}`;
}

/**
 * Returns the highlights of the faults in a snapshot. The hosts of a partition get the letter of their side.
 * @param {any} snapshot
 * @returns {Highlight[]}
 */
export function faultHighlights(snapshot) {
  const highlights = [];
  let letters = 0;
  for (const [i, fault] of (snapshot.faults ?? []).entries()) {
    if (fault.kind !== "partition") {
      const badge = (fault.pause && "paused") || (fault.kill && "killed") || "";
      highlights.push({ style: "injected", component: fault, badge: fault.active ? badge : "" });
      continue;
    }
    for (const hosts of snapshot.fault_notes[i].sides ?? []) {
      const badge = String.fromCharCode("A".charCodeAt(0) + (letters++ % 26));
      for (const host of hosts) {
        highlights.push({ style: "injected", component: { kind: "host", nodes: [host] }, badge });
      }
    }
  }
  return highlights;
}

/**
 * Returns a finding's component, and those that the localiser cannot tell from it.
 * @param {any} finding
 * @returns {Component[]}
 */
function withAlternatives(finding) {
  return [finding, ...(finding.alternatives ?? [])];
}

/**
 * Returns what the localiser has found, each with a text and its highlights.
 * @param {any} snapshot
 * @returns {{text: string, style: string, highlights: Highlight[]}[]}
 */
export function findingsOf(snapshot) {
  /** @type {(style: string, finding: any, what: string) => any} */
  const describe = (style, finding, what) => {
    const components = withAlternatives(finding);
    const pairs = (finding.pairs ?? []).slice(0, MAX_PAIRS_DRAWN);
    const cuts = pairs.map((/** @type {any} */ { src, dst }) => ({ kind: "pair", nodes: [src, dst] }));
    return {
      style,
      text: `${components.map(describeComponent).join(" or ")}: ${what}`,
      highlights: [
        ...components.map((component) => ({ style, component })),
        ...cuts.map((/** @type {Component} */ component) => ({ style: "cut-pair", component })),
      ],
    };
  };

  const findings = [];
  for (const [i, suspect] of (snapshot.suspects ?? []).entries()) {
    const scope = snapshot.suspect_scopes[i];
    findings.push(describe("found", suspect, `${percent(suspect.loss)} loss${scope ? ` (${scope})` : ""}`));
  }
  for (const delay of snapshot.delayed ?? []) {
    const milliseconds = Number((delay.added_ns / 1e6).toPrecision(2));
    findings.push(describe("delayed", delay, `delayed by ${milliseconds} ms of real time`));
  }
  for (const queue of snapshot.congested ?? []) {
    findings.push(describe("congested", queue, `congested, ${percent(queue.loss)} loss`));
  }
  return findings;
}
