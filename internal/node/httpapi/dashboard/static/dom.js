// Builds the page from nodes. A string only ever becomes text, never markup.

/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {Node | string | false} Child false is left out. */

/** @type {(element: Element, attributes: Attributes, children: Child[]) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== false));
  return element;
}

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => Element} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => Element} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(id: string) => HTMLElement} */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** @type {(id: string) => HTMLInputElement} */
export const input = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Makes parent's children look like these. It edits them in place, so that focus,
 * selections and clicks survive a refresh.
 * @type {(parent: Element, children: Node[]) => void}
 */
export function render(parent, children) {
  children.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(next);
    else if (old instanceof Element && next instanceof Element && old.tagName === next.tagName) update(old, next);
    else if (!old.isEqualNode(next)) old.replaceWith(next);
  });
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

/** @type {(old: Element, next: Element) => void} */
function update(old, next) {
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  render(old, [...next.childNodes]);
}

/**
 * Sets an element's text and tone. A screen reader hears only a change.
 * @type {(id: string, text: string, tone?: string) => void}
 */
export function say(id, text, tone) {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
  for (const t of ["good", "warn", "bad"]) element.classList.toggle(t, t === tone);
}

/**
 * Points a link somewhere, or hides it.
 * @type {(id: string, href: string | false) => void}
 */
export function setLink(id, href) {
  byId(id).hidden = href === false;
  byId(id).setAttribute("href", href || "#");
}

/**
 * Returns a named figure, for a description list.
 * @type {(name: string, value: string, tone?: string) => Element}
 */
export const fact = (name, value, tone = "") => html("div", {}, html("dt", {}, name), html("dd", { class: tone }, value));

/** @type {(id: string, action: () => unknown) => void} */
export function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}
