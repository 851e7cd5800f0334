// @ts-check
// The page's entry point. It polls the lab, redraws the page, and handles what the user does.

import { byId, fillList, percent, showText, withPrefix } from "./dom.js";
import { Fabric, withParallel } from "./fabric.js";
import {
  chosenEffect, chosenPartition, describeComponent, faultHighlights, findingsOf, offerEffects, showAmount,
} from "./faults.js";
import { drawHistory } from "./history.js";
import { drawTimeline } from "./timeline.js";

/** @typedef {import("./fabric.js").Component} Component */
/** @typedef {import("./fabric.js").Highlight} Highlight */
/** @typedef {import("./fabric.js").Link} Link */
/** @typedef {{switch: string, link?: number}} Hop */
/** @typedef {Component & {id: number, active: boolean}} Fault */

/**
 * The paths from the first selected host to a peer and back. The note says why one of them ends early.
 * @typedef {{peer: string, hops?: Hop[], reverse_hops?: Hop[], note?: string}} Paths
 */

/**
 * A TCP connection of the first selected host.
 * @typedef {Paths & {sport: number, dport: number}} Flow
 */

const POLL_INTERVAL_MS = 500;

/**
 * For each measure that links can be coloured by, the value that gets the warmest colour.
 * @type {Record<string, number>}
 */
const LEGEND_MAX = { load: 1, queue: 1, loss: 0.1 };

/** @type {Fabric} */
let fabric;

/** The lab's scale. The page shows rates in model time. */
let scale = 1;

/**
 * The latest snapshot of the lab, with its recent events.
 * @type {any}
 */
let snapshot;

/**
 * What the user has selected: nothing, a link, a switch, a host or two hosts.
 * @type {Component[]}
 */
let selection = [];

/** The name of the connection whose paths are shown, or "" for none. */
let selectedFlow = "";

/**
 * The highlights of the paths that are shown.
 * @type {Highlight[]}
 */
let pathHighlights = [];

// Talking to the server

/**
 * Calls the server's API, with the token from the fragment of the page's URL.
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
async function callAPI(method, path, body) {
  const token = location.hash.slice(1);
  const response = await fetch(`api/${path}`, {
    method,
    headers: { Authorization: `Bearer ${token}` },
    body: JSON.stringify(body),
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/**
 * Shows the error if something that the user asked for fails. If it succeeds, clears any earlier error.
 * @param {Promise<unknown>} action
 */
function showOutcome(action) {
  action.then(
    () => showText("problem", ""),
    (error) => showText("problem", error.message),
  );
}

/** @param {object} fault */
function injectFault(fault) {
  showOutcome(callAPI("POST", "faults", fault));
}

// The selection

/**
 * Selects a component. Selecting it again clears the selection, and selecting a second host makes a pair.
 * @param {Component} component
 */
function select(component) {
  const current = selection.length === 1 ? selection[0] : null;
  if (current?.nodes.join() === component.nodes.join()) {
    selection = [];
  } else if (current?.kind === "host" && component.kind === "host") {
    selection = [current, component];
  } else {
    selection = [component];
  }
  selectedFlow = "";
  pathHighlights = [];
  offerEffects(component.kind);
  if (selection[0]?.kind === "host") {
    byId("side-a").value = selection[0].nodes[0];
    byId("side-b").value = selection[1]?.nodes[0] ?? "*";
  }
  drawHistory([]);
  draw();
  showOutcome(refreshSelection());
}

function refreshSelection() {
  return selection[0]?.kind === "link" ? refreshSelectedLink() : refreshSelectedHosts();
}

/** Fetches and plots the history of the selected link. */
async function refreshSelectedLink() {
  const selectionAtStart = selection;
  const moments = await callAPI("POST", "history", { link: fabric.links.indexOf(fabric.linksOf(selection[0])[0]) });
  if (selection === selectionAtStart) drawHistory(moments);
}

/** Fetches and shows the connections and paths of the selected hosts. Paths change, so every poll calls it. */
async function refreshSelectedHosts() {
  const selectionAtStart = selection;
  const [src, dst] = selection.filter(({ kind }) => kind === "host").map(({ nodes }) => nodes[0]);
  if (!src) return;

  // The request fails for a host that has no hostd.
  /** @type {Flow[]} */
  const flows = (await callAPI("POST", "flows", { src, dst }).catch(() => [])) ?? [];
  const flow = flows.find((candidate) => flowName(candidate) === selectedFlow);
  const showsPrediction = Boolean(dst) && !flow;
  const paths = showsPrediction ? await predictPaths(src, dst) : flow;
  if (selection !== selectionAtStart) return;

  byId("header").hidden = !showsPrediction;
  fillList("flows", flows.map(flowItem));
  showPaths(src, paths);
  draw();
}

/**
 * Predicts the paths between two hosts for the header in the page's form.
 * @param {string} src
 * @param {string} dst
 * @returns {Promise<Paths>}
 */
async function predictPaths(src, dst) {
  const query = { src, dst, proto: byId("proto").value, sport: byId("sport").value, dport: byId("dport").value };
  return { peer: dst, ...(await callAPI("POST", "path", query)) };
}

/** @param {Flow} flow */
function flowName(flow) {
  return `:${flow.sport} to ${flow.peer}:${flow.dport}`;
}

/** @param {Flow} flow */
function flowItem(flow) {
  const name = flowName(flow);
  const isSelected = name === selectedFlow;
  const onClick = () => {
    selectedFlow = isSelected ? "" : name;
    showOutcome(refreshSelectedHosts());
  };
  return { text: name, button: isSelected ? "Hide" : "Show", onClick };
}

/**
 * Lists the paths in the side panel, and sets their highlights.
 * @param {string} src
 * @param {Paths} [paths] If this is missing, no path is shown.
 */
function showPaths(src, paths = { peer: "" }) {
  pathHighlights = [
    ...showPath("there", src, paths.peer, paths.hops),
    ...showPath("back", paths.peer, src, paths.reverse_hops),
  ];
  if (paths.note) byId("back").append(`\n${paths.note}`);
}

/**
 * Lists the switches of one path in the side panel, and returns a highlight for each of its links.
 * @param {"there" | "back"} direction Also the ID of the path's paragraph, and the style of its highlights.
 * @param {string} src
 * @param {string} dst
 * @param {Hop[]} [hops]
 * @returns {Highlight[]}
 */
function showPath(direction, src, dst, hops) {
  if (!hops) {
    showText(direction, "");
    return [];
  }
  const switches = hops.map((hop) => withParallel(hop.switch, hop.link));
  showText(direction, `${direction}: ${switches.join(" → ")}`);

  // Only a link's far end carries the number of a parallel link.
  const nearEnds = [src, ...hops.map((hop) => hop.switch)];
  const farEnds = [...switches, dst];
  return farEnds.map((farEnd, i) => ({ style: direction, component: { kind: "link", nodes: [nearEnds[i], farEnd] } }));
}

// Drawing

/** Redraws the whole page from the latest snapshot and the selection. */
function draw() {
  /** @type {Fault[]} */
  const faults = snapshot.faults ?? [];
  const findings = findingsOf(snapshot);

  const frameRate = Math.round(snapshot.frames_per_s).toLocaleString("en");
  byId("summary").textContent = `${snapshot.state}, ${frameRate} frames/s`;
  showText("warning", snapshot.warning);

  // Each link is coloured by the worse of its two directions.
  const measure = byId("measure").value;
  byId("legend-max").textContent = percent(LEGEND_MAX[measure]);
  fabric.updateLinks(snapshot.links, (/** @type {any} */ link) => Math.max(...link[measure]) / LEGEND_MAX[measure]);
  fabric.setHighlights([
    ...findings.flatMap((finding) => finding.highlights),
    ...pathHighlights,
    ...faultHighlights(snapshot),
  ]);
  fabric.setSelection(selection);

  drawSelectionPanel();
  fillList("faults", faults.map(faultItem));
  fillList("suspects", findings.map(({ text, style }) => ({ text, style })));
  drawTimeline(snapshot.events ?? [], Date.parse(snapshot.time));
}

function drawSelectionPanel() {
  const [first] = selection;
  let panel = "instructions";
  if (first) panel = first.kind === "host" ? "hosts" : "component";
  for (const id of ["instructions", "hosts", "component"]) {
    byId(id).hidden = id !== panel;
  }
  byId("fault-form").hidden = selection.length !== 1;
  if (!first) return;

  byId(panel).querySelector("h2").textContent = selection.map(describeComponent).join(" to ");
  byId("link-traffic").hidden = first.kind !== "link";
  if (first.kind === "link") {
    const { link } = fabric.linksOf(first)[0];
    showText("side0", describeTraffic(link, 0));
    showText("side1", describeTraffic(link, 1));
  }
}

/**
 * @param {Link} link
 * @param {number} side 0 for the direction from a to b, and 1 for the direction from b to a.
 */
function describeTraffic(link, side) {
  const receiver = side === 0 ? link.b : link.a;
  const rate = withPrefix(scale * link.bits_per_s[side], "bit/s");
  return `to ${receiver}: ${rate}, load ${percent(link.load[side])}, loss ${percent(link.loss[side])}`;
}

/**
 * @param {Fault} fault
 * @param {number} index
 */
function faultItem(fault, index) {
  const onClick = () => showOutcome(callAPI("DELETE", "faults", [fault.id]));
  const text = snapshot.fault_notes[index].text + (fault.active ? "" : " (waiting)");
  return { id: fault.id, text, button: "Clear", onClick };
}

// Starting up

/**
 * Draws the lab for the first time, and connects the controls.
 * @param {any} lab The answer from /api/lab.
 */
function setUp(lab) {
  fabric = new Fabric(lab, snapshot.links, select);
  scale = Math.max(1, lab.scale);
  document.title = `Volur: ${lab.name}`;
  byId("name").textContent = lab.scale > 1 ? `${lab.name}, at a scale of ${lab.scale}` : lab.name;
  byId("names").append(...[...fabric.nodes.keys()].map((name) => new Option(name)));

  byId("measure").onchange = draw;
  byId("find").onchange = findNode;
  byId("fit").onclick = () => fabric.viewport.showAll();
  byId("effect").onchange = showAmount;
  byId("inject").onclick = () => injectFault({ ...selection[0], ...chosenEffect() });
  byId("partition").onclick = () => injectFault(chosenPartition());
  byId("header").onchange = () => showOutcome(refreshSelectedHosts());
}

/** Zooms to the node whose name is in the search box, and selects it. */
function findNode() {
  const name = byId("find").value;
  const node = fabric.nodes.get(name);
  if (!node) return;
  byId("find").value = "";
  fabric.viewport.zoomTo(node.position);
  select({ kind: node.kind, nodes: [name] });
}

async function poll() {
  snapshot = await callAPI("GET", "frame");
  // The snapshot has no links until the server has polled the lab once.
  if (!fabric && snapshot.links) setUp(await callAPI("GET", "lab"));
  if (fabric) draw();
  await refreshSelection().catch((error) => showText("problem", error.message));
}

for (;;) {
  try {
    await poll();
  } catch (error) {
    const isUnreachable = error instanceof TypeError; // what fetch throws when it cannot connect
    showText("warning", isUnreachable ? "volur ui does not answer, so this page is out of date." : String(error));
  }
  await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL_MS));
}
