// @ts-check
import { byId, fillList, percent } from "./dom.js";
import { Fabric, withParallel } from "./fabric.js";
import { drawTimeline } from "./timeline.js";

/** @typedef {import("./fabric.js").Component} Component */
/** @typedef {import("./fabric.js").Link} Link */
/** @typedef {{switch: string, link?: number}} Hop */

const INTERVAL = 500;
/** The value at the top of the legend. @type {Record<string, number>} */
const TOPS = { load: 1, queue: 1, loss: 0.1 };

/** @type {Fabric} */
let fabric;
/** @type {any} */
let frame;
/** A link, a switch, or one or two hosts. @type {Component[]} */
let chosen = [];
/** The connection of the first host whose path is shown. */
let chosenFlow = "";
/** @type {[string, Component][]} */
let pathMarks = [];

/** @param {string} method @param {string} path @param {unknown} [body] @returns {Promise<any>} */
async function ask(method, path, body) {
  const response = await fetch(`api/${path}`, { method, headers: { Authorization: `Bearer ${location.hash.slice(1)}` }, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {string} id @param {string} text */
function say(id, text) { Object.assign(byId(id), { textContent: text, hidden: !text }); }

/** @param {Promise<unknown>} action */
function report(action) { action.then(() => say("problem", ""), (error) => say("problem", error.message)); }

/** @param {Component} component */
function choose(component) {
  const isAgain = chosen.length === 1 && chosen[0].nodes.join() === component.nodes.join();
  const isSecondHost = component.kind === "host" && chosen.length === 1 && chosen[0].kind === "host";
  chosen = isAgain ? [] : isSecondHost ? [chosen[0], component] : [component];
  chosenFlow = "";
  pathMarks = [];
  draw();
  report(followHosts());
}

/** @param {string} style @param {string} src @param {Hop[] | null} hops @param {string} dst @returns {[string, Component][]} */
function showPath(style, src, hops, dst) {
  const names = [src, ...(hops ?? []).map((hop) => withParallel(hop.switch, hop.link)), dst];
  say(style, hops ? `${style}: ${names.slice(1, -1).join(" → ")}` : "");
  return hops ? names.slice(1).map((name, i) => [style, { kind: "link", nodes: [names[i].split("#")[0], name] }]) : [];
}

/** Asks anew for what is shown of the chosen hosts, as paths change. */
async function followHosts() {
  const asked = chosen, [src, dst] = chosen.filter(({ kind }) => kind === "host").map(({ nodes }) => nodes[0]);
  if (!src) return;
  const flows = (await ask("POST", "flows", { src, dst }).catch(() => [])) ?? [];
  const nameOf = (/** @type {any} */ flow) => `:${flow.sport} to ${flow.peer}:${flow.dport}`;
  let shown = flows.find((/** @type {any} */ flow) => nameOf(flow) === chosenFlow);
  const isFlowShown = Boolean(shown);
  const header = Object.fromEntries(["proto", "sport", "dport"].map((id) => [id, byId(id).value]));
  if (dst && !shown) shown = { peer: dst, ...(await ask("POST", "path", { src, dst, ...header })) };
  if (asked !== chosen) return;
  byId("header").hidden = !dst || isFlowShown;
  fillList("flows", flows.map((/** @type {any} */ flow) => {
    const text = nameOf(flow), isShown = text === chosenFlow;
    return { text, action: isShown ? "Hide" : "Show", act: () => { chosenFlow = isShown ? "" : text; report(followHosts()); } };
  }));
  pathMarks = [...showPath("there", src, shown?.hops ?? null, shown?.peer), ...showPath("back", shown?.peer, shown?.reverse_hops ?? null, src)];
  if (shown?.note) byId("back").append(`\n${shown.note}`);
  draw();
}

/** @param {Link} link @param {number} side @returns {string} */
function figuresOf(link, side) {
  const megabits = (link.bits_per_s[side] / 1e6).toFixed(1);
  return `To ${side ? link.a : link.b}: ${megabits} Mbit/s\n  load ${percent(link.load[side])}, queue ${percent(link.queue[side])}, loss ${percent(link.loss[side])}`;
}

function drawChosen() {
  const [first] = chosen, isHost = first?.kind === "host";
  byId("hint").hidden = Boolean(first);
  byId("hosts").hidden = !isHost;
  byId("component").hidden = !first || isHost;
  if (!first) return;
  byId(isHost ? "hosts" : "component").firstElementChild.textContent = chosen.map(({ kind, nodes }) => `${kind} ${nodes.join(" ")}`).join(" to ");
  const link = first.kind === "link" && fabric.linksBetween(first.nodes[0], first.nodes[1])[0].link;
  say("figures", link ? `${figuresOf(link, 0)}\n${figuresOf(link, 1)}` : "");
}

/** @param {any} fault @returns {string} */
function effectOf(fault) {
  const began = frame.events?.findLast((/** @type {any} */ event) => event.kind === "fault_began" && event.fault.id === fault.id);
  return fault.active && began ? began.text : `${fault.kind} ${fault.nodes.join(" ")}: ${fault.active ? "active" : "waiting"}`;
}

function draw() {
  const measure = byId("measure").value, faults = frame.faults ?? [], suspects = frame.suspects ?? [];
  byId("legend-top").textContent = percent(TOPS[measure]);
  byId("summary").textContent = `${frame.state}, ${Math.round(frame.frames_per_s).toLocaleString("en")} frames/s`;
  say("warning", frame.warning);
  fabric.colour(frame.links, (/** @type {any} */ link) => Math.max(...link[measure]) / TOPS[measure]);
  const found = suspects.flatMap((/** @type {any} */ suspect) => [suspect, ...(suspect.alternatives ?? [])]);
  fabric.mark([...found.map((/** @type {Component} */ c) => ["found", c]), ...pathMarks, ...faults.map((/** @type {Component} */ c) => ["injected", c])], chosen);
  fillList("faults", faults.map((/** @type {any} */ fault) => ({ id: fault.id, text: effectOf(fault), action: "Clear", act: () => report(ask("DELETE", "faults", [fault.id])) })));
  fillList("suspects", suspects.map((/** @type {any} */ suspect) => ({
    text: `${[suspect, ...(suspect.alternatives ?? [])].map(({ kind, nodes }) => `${kind} ${nodes.join(" ")}`).join(" or ")}: ${percent(suspect.loss)} loss`,
  })));
  drawChosen();
  drawTimeline(frame.events ?? [], Date.parse(frame.time));
}

/** @param {any} lab */
function begin(lab) {
  fabric = new Fabric(lab, frame.links, choose);
  document.title = `Volur: ${lab.name}`;
  byId("name").textContent = lab.scale > 1 ? `${lab.name}, at a scale of ${lab.scale}` : lab.name;
  byId("names").append(...[...fabric.nodes.keys()].map((name) => new Option(name)));
  byId("measure").onchange = draw;
  byId("fit").onclick = () => fabric.fit();
  byId("lose").onclick = () => report(ask("POST", "faults", { ...chosen[0], loss: byId("loss").value }));
  byId("down").onclick = () => report(ask("POST", "faults", { ...chosen[0], down: true }));
  byId("header").onchange = () => report(followHosts());
  byId("find").onchange = () => {
    const name = byId("find").value, node = fabric.nodes.get(name);
    if (!node) return;
    byId("find").value = "";
    fabric.closeUp(name);
    choose({ kind: node.kind, nodes: [name] });
  };
}

for (;;) {
  try {
    frame = await ask("GET", "frame");
    if (frame.links && !fabric) begin(await ask("GET", "lab"));
    if (fabric) draw();
    await followHosts().catch((error) => say("problem", error.message));
  } catch (error) {
    say("warning", error instanceof TypeError ? "volur ui does not answer, so this is how the lab was." : String(error));
  }
  await new Promise((resolve) => setTimeout(resolve, INTERVAL));
}
