// @ts-check
// Names come from users' files, so everything is built from elements and text, and never from markup.

/** @param {string} id @returns {any} */
export const byId = (id) => document.getElementById(id);

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...(Node | string)} children @returns {SVGElement} */
export function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * Fills a list, unless it says the same already: a button that is replaced under the pointer loses its click.
 * @param {string} id @param {{text: string, action?: string, act?: () => void}[]} items
 */
export function fillList(id, items) {
  const list = byId(id), content = JSON.stringify(items);
  if (list.dataset.content === content) return;
  list.dataset.content = content;
  list.replaceChildren(...items.map(({ text, action, act }) => {
    const item = document.createElement("li");
    item.append(text);
    if (action) item.append(Object.assign(document.createElement("button"), { textContent: action, onclick: act }));
    return item;
  }));
}

/** @param {number} share @returns {string} */
export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;
