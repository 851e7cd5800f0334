// @ts-check
import { byId, shape } from "./dom.js";

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{a: string, b: string, parallel?: number, up: boolean, load: number[], queue: number[], loss: number[], bits_per_s: number[]}} Link */
/** @typedef {{kind: string, nodes: string[]}} Component */

const RAMP = [[203, 213, 225], [59, 130, 246], [245, 158, 11], [185, 28, 28]];
const SWITCH_WIDTH = 62, SWITCH_HEIGHT = 24, ROOMY_STEP = 28;

/** @param {number} share @returns {string} */
function colourOf(share) {
  const at = Math.min(share, 0.999) * (RAMP.length - 1), low = Math.floor(at);
  return `rgb(${RAMP[low].map((value, i) => Math.round(value + (RAMP[low + 1][i] - value) * (at - low))).join()})`;
}

/** @param {string} name @param {number} [parallel] @returns {string} */
export const withParallel = (name, parallel) => (parallel ? `${name}#${parallel}` : name);

/** The picture of a lab. */
export class Fabric {
  /** @param {any} lab @param {Link[]} links @param {(component: Component) => void} choose */
  constructor(lab, links, choose) {
    this.svg = byId("fabric");
    this.size = lab.layout.size;
    /** @type {Map<string, {at: Point, element: SVGElement, kind: string}>} */
    this.nodes = new Map();
    lab.switches.forEach((/** @type {any} */ sw, /** @type {number} */ i) => this.addSwitch(sw, lab.layout.switches[i]));
    lab.hosts.forEach((/** @type {any} */ host, /** @type {number} */ i) => this.addHost(host, lab.layout.hosts[i], lab.layout.host_step));
    this.links = links.map((link) => this.drawLink(link));
    this.marks = shape("g", { class: "marks" });
    this.svg.append(...this.links.map((link) => link.element), this.marks, ...[...this.nodes.values()].map((node) => node.element));
    const onClick = (/** @type {SVGElement} */ element, /** @type {Component} */ component) => element.addEventListener("click", () => this.wasDragged || choose(component));
    for (const [name, node] of this.nodes) onClick(node.element, { kind: node.kind, nodes: [name] });
    for (const link of this.links) onClick(link.element, link.component);
    this.view = { x: 0, y: 0, width: 1, height: 1 };
    this.wasDragged = false;
    this.followPointer();
    this.fit();
  }

  /** @param {{name: string, netns?: string}} sw @param {Point} at */
  addSwitch(sw, at) {
    const width = Math.max(SWITCH_WIDTH, 7.5 * sw.name.length + 8);
    const box = shape("rect", { x: at.x - width / 2, y: at.y - SWITCH_HEIGHT / 2, width, height: SWITCH_HEIGHT, rx: 5 }, shape("title", {}, sw.name));
    const element = shape("g", { class: sw.netns ? "node linux" : "node", "data-name": sw.name }, box, shape("text", { x: at.x, y: at.y + 4.5 }, sw.name));
    this.nodes.set(sw.name, { at, element, kind: "switch" });
  }

  /** @param {{name: string, ip: string}} host @param {Point} at @param {number} step */
  addHost(host, at, step) {
    const element = shape("g", { class: "node host", "data-name": host.name }, shape("circle", { cx: at.x, cy: at.y, r: 0.45 * step }, shape("title", {}, `${host.name} ${host.ip}`)));
    if (step === ROOMY_STEP) element.append(shape("text", { x: at.x, y: at.y + 3.5 }, host.name));
    this.nodes.set(host.name, { at, element, kind: "host" });
  }

  /** @param {string} name @returns {Point} */
  placeOf(name) { return this.nodes.get(name)?.at ?? { x: 0, y: 0 }; }

  /** @param {Link} link */
  drawLink(link) {
    const from = this.placeOf(link.a), to = this.placeOf(link.b);
    const bow = (18 * Math.max(0, (link.parallel ?? 0) - 1)) / Math.hypot(to.x - from.x, to.y - from.y);
    const d = `M${from.x} ${from.y}Q${(from.x + to.x) / 2 + bow * (to.y - from.y)} ${(from.y + to.y) / 2 - bow * (to.x - from.x)} ${to.x} ${to.y}`;
    const component = { kind: "link", nodes: [link.a, withParallel(link.b, link.parallel)] }, name = component.nodes.join(" ");
    const wire = shape("path", { class: "wire", d });
    const element = shape("g", { class: "link", "data-name": name }, wire, shape("path", { class: "grip", d }, shape("title", {}, name)));
    return { link, d, component, wire, element, level: -1 };
  }

  /** Colours each link by the worse of its directions. @param {Link[]} links @param {(link: Link) => number} shareOf */
  colour(links, shareOf) {
    const thinnest = links.length > 500 ? 0.4 : 1;
    links.forEach((link, i) => {
      const drawn = this.links[i], level = Math.ceil(24 * Math.min(1, shareOf(link)) - 0.1) / 24;
      drawn.link = link;
      drawn.element.classList.toggle("down", !link.up);
      if (level === drawn.level) return;
      drawn.level = level;
      drawn.wire.setAttribute("stroke", colourOf(level));
      drawn.wire.setAttribute("stroke-width", String(thinnest + 2.5 * level));
    });
  }

  /** @param {string} a @param {string} b is perhaps like s2#1 */
  linksBetween(a, b) {
    const [name, parallel] = b.split("#");
    return this.links.filter(({ link }) => ((link.a === a && link.b === name) || (link.a === name && link.b === a)) && (!parallel || Number(parallel) === (link.parallel ?? 1)));
  }

  /** @param {[string, Component][]} marked has a class for each @param {Component[]} chosen */
  mark(marked, chosen) {
    this.marks.replaceChildren(...marked.flatMap(([style, { kind, nodes }]) => {
      if (kind === "link") return this.linksBetween(nodes[0], nodes[1]).map(({ d }) => shape("path", { class: style, d }));
      const at = this.placeOf(nodes[0]);
      return [shape("rect", { class: style, x: at.x - SWITCH_WIDTH / 2 - 5, y: at.y - SWITCH_HEIGHT / 2 - 5, width: SWITCH_WIDTH + 10, height: SWITCH_HEIGHT + 10, rx: 9 })];
    }));
    for (const element of this.svg.querySelectorAll(".chosen")) element.classList.remove("chosen");
    for (const { kind, nodes } of chosen) (kind === "link" ? this.linksBetween(nodes[0], nodes[1])[0] : this.nodes.get(nodes[0]))?.element.classList.add("chosen");
  }

  /** @param {{x: number, y: number, width: number, height: number}} view */
  show(view) {
    this.view = view;
    this.svg.setAttribute("viewBox", `${view.x} ${view.y} ${view.width} ${view.height}`);
  }

  fit() { this.show({ x: 0, y: 0, width: this.size.x, height: this.size.y }); }

  /** @param {string} name */
  closeUp(name) {
    const at = this.placeOf(name), width = Math.min(this.size.x, 1200), height = Math.min(this.size.y, 600);
    this.show({ x: at.x - width / 2, y: at.y - height / 2, width, height });
  }

  followPointer() {
    let travelled = 0;
    this.svg.addEventListener("pointerdown", () => { travelled = 0; this.wasDragged = false; });
    this.svg.addEventListener("pointermove", (/** @type {PointerEvent} */ event) => {
      if (!event.buttons) return;
      const pixels = this.svg.getScreenCTM().a;
      travelled += Math.abs(event.movementX) + Math.abs(event.movementY);
      this.wasDragged = travelled > 4;
      this.show({ ...this.view, x: this.view.x - event.movementX / pixels, y: this.view.y - event.movementY / pixels });
    });
    this.svg.addEventListener("wheel", (/** @type {WheelEvent} */ event) => {
      event.preventDefault();
      const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse()), { x, y, width, height } = this.view;
      const factor = Math.min(Math.max(Math.exp(event.deltaY / 400), 100 / width), (2 * this.size.x) / width);
      this.show({ x: at.x - (at.x - x) * factor, y: at.y - (at.y - y) * factor, width: width * factor, height: height * factor });
    }, { passive: false });
  }
}
