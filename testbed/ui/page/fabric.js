// @ts-check
// The drawing of a lab's hosts, switches and links.

import { byId, svgElement } from "./dom.js";
import { Viewport } from "./viewport.js";

/** @typedef {import("./viewport.js").Point} Point */

/**
 * A link and its traffic. In each array, index 0 is the direction from a to b, and 1 is from b to a.
 * @typedef {object} Link
 * @property {string} a
 * @property {string} b
 * @property {number} [parallel] The link's number, if several links join a and b.
 * @property {boolean} up
 * @property {number[]} bits_per_s
 * @property {number[]} load
 * @property {number[]} queue
 * @property {number[]} loss
 */

/**
 * Something on the drawing: a link, a switch, a route entry, a host or a pair of hosts.
 * @typedef {{kind: string, nodes: string[]}} Component
 */

/**
 * A coloured outline over a component. Its style is a class in style.css. A badge is a word under a host.
 * @typedef {{style: string, component: Component, badge?: string}} Highlight
 */

/** The colours of links, as RGB, from idle to full. The legend in style.css has the same. */
const COLOUR_SCALE = [
  [203, 213, 225],
  [59, 130, 246],
  [245, 158, 11],
  [185, 28, 28],
];
/** A link's colour is rounded to this many levels, so that most updates need not repaint it. */
const COLOUR_LEVELS = 24;

// These sizes are in the units of the drawing.
const SWITCH_WIDTH = 62;
const SWITCH_HEIGHT = 24;
const HIGHLIGHT_MARGIN = 5;
const BADGE_HEIGHT = 9;
/** How far below its hosts the arc of a pair reaches. */
const PAIR_ARC = 50;
/** The layout uses this spacing between hosts when it has room for their names. */
const LABELLED_HOST_SPACING = 28;
/** Each further parallel link curves this much more than the one before it. */
const PARALLEL_LINK_CURVE = 18;

/**
 * Returns the colour for a share from 0 to 1, between the two nearest colours of COLOUR_SCALE.
 * @param {number} share
 */
function colourOf(share) {
  const position = Math.min(share, 0.999) * (COLOUR_SCALE.length - 1);
  const index = Math.floor(position);
  const low = COLOUR_SCALE[index];
  const high = COLOUR_SCALE[index + 1];
  const channels = low.map((value, i) => Math.round(value + (high[i] - value) * (position - index)));
  return `rgb(${channels.join()})`;
}

/**
 * Adds the number of a parallel link to the name of a node, as in "s2#1".
 * @param {string} name
 * @param {number} [parallel]
 */
export function withParallel(name, parallel) {
  return parallel ? `${name}#${parallel}` : name;
}

/**
 * Returns the SVG path of a link. The first link between two nodes is straight, and the others curve.
 * @param {Point} from
 * @param {Point} to
 * @param {number} parallel From 1.
 */
function linkPath(from, to, parallel) {
  const dx = to.x - from.x;
  const dy = to.y - from.y;
  const curve = (PARALLEL_LINK_CURVE * (parallel - 1)) / Math.hypot(dx, dy);
  const controlX = (from.x + to.x) / 2 + curve * dy;
  const controlY = (from.y + to.y) / 2 - curve * dx;
  return `M${from.x} ${from.y}Q${controlX} ${controlY} ${to.x} ${to.y}`;
}

/**
 * Returns the SVG path of a link from a host to a switch that is not above it. The link rises first, since a straight
 * one would pass behind the host's neighbours.
 * @param {Point} host
 * @param {Point} sw
 */
function risingPath(host, sw) {
  return `M${host.x} ${host.y}Q${host.x} ${host.y - 0.6 * (host.y - sw.y)} ${sw.x} ${sw.y}`;
}

/**
 * Returns the attributes of a rectangle around a centre.
 * @param {Point} centre
 * @param {number} width
 * @param {number} height
 */
function centredBox(centre, width, height) {
  return { x: centre.x - width / 2, y: centre.y - height / 2, width, height };
}

/** @param {string} text */
function tooltip(text) {
  return svgElement("title", {}, text);
}

/** A Fabric is the drawing of a lab. */
export class Fabric {
  /**
   * @param {any} lab The answer from /api/lab.
   * @param {Link[]} links
   * @param {(component: Component) => void} onClick Called when the user clicks a link, a switch or a host.
   */
  constructor(lab, links, onClick) {
    this.svg = byId("fabric");
    this.viewport = new Viewport(this.svg, { ...lab.layout.size, y: lab.layout.size.y + PAIR_ARC });
    this.onClick = onClick;

    /** @type {Map<string, {position: Point, element: SVGElement, kind: string}>} */
    this.nodes = new Map();
    for (const [i, sw] of lab.switches.entries()) {
      this.addSwitch(sw, lab.layout.switches[i]);
    }
    for (const [i, host] of lab.hosts.entries()) {
      this.addHost(host, lab.layout.hosts[i], lab.layout.host_step);
    }
    this.hostRadius = 0.45 * lab.layout.host_step;
    const elements = [...this.nodes.values()].map((node) => node.element);

    // A further interface, such as h1-eth1, is drawn as its host.
    this.furtherInterfaces = new Set();
    for (const { name, host } of lab.further_interfaces ?? []) {
      this.furtherInterfaces.add(name);
      this.nodes.set(name, /** @type {any} */ (this.nodes.get(host)));
    }
    /** @type {Map<string, number>} */
    this.linksByPlace = new Map();
    this.links = links.map((link) => this.drawLink(link));
    this.highlights = svgElement("g", { class: "highlights" });

    // Later elements are drawn on top of earlier ones.
    this.svg.append(...this.links.map((link) => link.element));
    this.svg.append(this.highlights);
    this.svg.append(...elements);
  }

  /**
   * @param {{name: string, netns?: string}} sw Only a Linux router has a netns.
   * @param {Point} position
   */
  addSwitch(sw, position) {
    const width = Math.max(SWITCH_WIDTH, 7.5 * sw.name.length + 8);
    const box = svgElement("rect", { ...centredBox(position, width, SWITCH_HEIGHT), rx: 5 }, tooltip(sw.name));
    const label = svgElement("text", { x: position.x, y: position.y + 4.5 }, sw.name);
    const element = svgElement("g", { class: sw.netns ? "node linux" : "node", "data-name": sw.name }, box, label);
    this.addNode("switch", sw.name, position, element);
  }

  /**
   * @param {{name: string, ip: string}} host
   * @param {Point} position
   * @param {number} spacing The distance between neighbouring hosts.
   */
  addHost(host, position, spacing) {
    const shape = { cx: position.x, cy: position.y, r: 0.45 * spacing };
    const circle = svgElement("circle", shape, tooltip(`${host.name} ${host.ip}`));
    const element = svgElement("g", { class: "node host", "data-name": host.name }, circle);
    if (spacing === LABELLED_HOST_SPACING) {
      element.append(svgElement("text", { x: position.x, y: position.y + 3.5 }, host.name));
    }
    this.addNode("host", host.name, position, element);
  }

  /**
   * @param {string} kind
   * @param {string} name
   * @param {Point} position
   * @param {SVGElement} element
   */
  addNode(kind, name, position, element) {
    this.nodes.set(name, { position, element, kind });
    this.makeClickable(element, { kind, nodes: [name] });
  }

  /** @param {Link} link */
  drawLink(link) {
    // Links are counted by where they end, because two links of one host to one switch have different names.
    const ends = [this.positionOf(link.a), this.positionOf(link.b)].sort((p, q) => p.y - q.y || p.x - q.x);
    const place = JSON.stringify(ends);
    const number = (this.linksByPlace.get(place) ?? 0) + 1;
    this.linksByPlace.set(place, number);
    const isFurther = this.furtherInterfaces.has(link.a) || this.furtherInterfaces.has(link.b);
    const path = isFurther && number === 1 ? risingPath(ends[1], ends[0]) : linkPath(ends[0], ends[1], number);
    const nodes = [link.a, withParallel(link.b, link.parallel)];
    const name = nodes.join(" ");

    const line = svgElement("path", { class: "wire", d: path });
    // The line is too thin to click, so a wider, invisible path lies over it.
    const clickArea = svgElement("path", { class: "click-area", d: path }, tooltip(name));
    const element = svgElement("g", { class: "link", "data-name": name }, line, clickArea);
    this.makeClickable(element, { kind: "link", nodes });
    return { link, path, line, element, colourLevel: -1 };
  }

  /**
   * @param {SVGElement} element
   * @param {Component} component
   */
  makeClickable(element, component) {
    element.addEventListener("click", () => {
      if (!this.viewport.wasDragged) this.onClick(component);
    });
  }

  /**
   * @param {string} name
   * @returns {Point}
   */
  positionOf(name) {
    return this.nodes.get(name)?.position ?? { x: 0, y: 0 };
  }

  /**
   * Returns the drawn links that a link component stands for. That is all the links between its two nodes,
   * unless the second node has the number of one, as in "s2#1".
   * @param {Component} component
   */
  linksOf(component) {
    const from = component.nodes[0];
    const [to, parallel] = component.nodes[1].split("#");
    return this.links.filter(({ link }) => {
      const joinsThem = (link.a === from && link.b === to) || (link.a === to && link.b === from);
      return joinsThem && (!parallel || Number(parallel) === (link.parallel ?? 1));
    });
  }

  /**
   * Shows the links' latest state. The higher a link's share, the warmer its colour and the thicker its line.
   * @param {Link[]} links
   * @param {(link: Link) => number} shareOf
   */
  updateLinks(links, shareOf) {
    const minWidth = links.length > 500 ? 0.4 : 1;
    for (const [i, link] of links.entries()) {
      const drawn = this.links[i];
      drawn.link = link;
      drawn.element.classList.toggle("down", !link.up);

      // Round up, so that a light load shows. A load under a tenth of a level still counts as idle.
      const level = Math.ceil(COLOUR_LEVELS * Math.min(1, shareOf(link)) - 0.1);
      if (level === drawn.colourLevel) continue;
      drawn.colourLevel = level;
      const share = level / COLOUR_LEVELS;
      drawn.line.setAttribute("stroke", colourOf(share));
      drawn.line.setAttribute("stroke-width", String(minWidth + 2.5 * share));
    }
  }

  /** @param {Highlight[]} highlights These replace the earlier ones. */
  setHighlights(highlights) {
    const outlines = highlights.flatMap((highlight) => this.drawHighlight(highlight));
    this.highlights.replaceChildren(...outlines, ...this.drawBadges(highlights));
  }

  /**
   * Writes each badge under its host. The badges of one host go below one another.
   * @param {Highlight[]} highlights
   */
  drawBadges(highlights) {
    /** @type {Map<Point, string[]>} */
    const byHost = new Map();
    const elements = [];
    for (const { style, component, badge } of highlights) {
      const centre = this.positionOf(component.nodes[0]);
      const badges = byHost.get(centre) ?? [];
      if (!badge || badges.includes(badge)) continue;
      byHost.set(centre, [...badges, badge]);
      const y = centre.y + this.hostRadius + 2 + BADGE_HEIGHT * (badges.length + 1);
      elements.push(svgElement("text", { class: style, x: centre.x, y }, badge));
    }
    return elements;
  }

  /** @param {Highlight} highlight */
  drawHighlight({ style, component }) {
    if (component.kind === "link") {
      return this.linksOf(component).map(({ path }) => svgElement("path", { class: style, d: path }));
    }
    const centre = this.positionOf(component.nodes[0]);
    if (component.kind === "host") {
      return [svgElement("circle", { class: style, cx: centre.x, cy: centre.y, r: 1.15 * this.hostRadius })];
    }
    if (component.kind === "pair") {
      const peer = this.positionOf(component.nodes[1]);
      const control = `${(centre.x + peer.x) / 2} ${Math.max(centre.y, peer.y) + 2 * PAIR_ARC}`;
      return [svgElement("path", { class: style, d: `M${centre.x} ${centre.y}Q${control} ${peer.x} ${peer.y}` })];
    }
    const box = centredBox(centre, SWITCH_WIDTH + 2 * HIGHLIGHT_MARGIN, SWITCH_HEIGHT + 2 * HIGHLIGHT_MARGIN);
    return [svgElement("rect", { class: style, ...box, rx: 9 })];
  }

  /** @param {Component[]} components These replace the earlier selection. */
  setSelection(components) {
    for (const element of this.svg.querySelectorAll(".selected")) {
      element.classList.remove("selected");
    }
    for (const component of components) {
      const drawn = component.kind === "link" ? this.linksOf(component)[0] : this.nodes.get(component.nodes[0]);
      drawn?.element.classList.add("selected");
    }
  }
}
