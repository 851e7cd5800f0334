// @ts-check
// Helpers that build the page. The names of nodes come from users' files, so everything is built from elements
// and text, and never from markup.

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

/**
 * Sets the text of an element, and hides the element if the text is empty.
 * @param {string} id
 * @param {string} text
 */
export function showText(id, text) {
  const element = byId(id);
  element.textContent = text;
  element.hidden = !text;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 * @returns {SVGElement}
 */
export function svgElement(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.append(...children);
  return element;
}

/**
 * @typedef {object} ListItem
 * @property {string} text
 * @property {number} [id] Tells apart two items that have the same text.
 * @property {string} [style] A class in style.css.
 * @property {string} [button] The label of a button after the text.
 * @property {() => void} [onClick] What that button does.
 */

/**
 * Replaces the items of a list. If they have not changed it does nothing, because a button that is replaced
 * under the pointer loses its click.
 * @param {string} id
 * @param {ListItem[]} items
 */
export function fillList(id, items) {
  const list = byId(id);
  const content = JSON.stringify(items);
  if (list.dataset.content === content) return;
  list.dataset.content = content;
  list.replaceChildren(...items.map(listElement));
}

/** @param {ListItem} item */
function listElement(item) {
  const element = document.createElement("li");
  element.className = item.style ?? "";
  element.append(item.text);
  if (item.button) {
    const button = document.createElement("button");
    button.textContent = item.button;
    button.onclick = item.onClick ?? null;
    element.append(button);
  }
  return element;
}

/**
 * Formats a share as a percentage with two significant digits.
 * @param {number} share
 */
export function percent(share) {
  return `${Number((100 * share).toPrecision(2))}%`;
}

/**
 * Formats a value with three significant digits, and a prefix such as M before its unit.
 * @param {number} value
 * @param {string} unit
 */
export function withPrefix(value, unit) {
  const prefixes = ["", unit === "B" ? "K" : "k", "M", "G", "T"];
  const power = Math.min(prefixes.length - 1, Math.max(0, Math.floor(Math.log10(value) / 3)));
  return `${Number((value / 1000 ** power).toPrecision(3))} ${prefixes[power]}${unit}`;
}
