// Making and updating elements. A string only ever becomes text, never markup.

/**
 * @typedef {Node | string | number | false | undefined} Child
 * @typedef {Record<string, string | number | false | undefined>} Attributes
 */

/** @param {Element} element @param {string} name @param {string} value */
function setAttribute(element, name, value) {
  // The security policy forbids the attribute, but not the property.
  if (name === "style" && element instanceof HTMLElement) element.style.cssText = value;
  else element.setAttribute(name, value);
}

/** @param {Element} element @param {Attributes} attributes @param {(Child | Child[])[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined && value !== false) setAttribute(element, name, String(value));
  for (const child of children.flat())
    if (child !== undefined && child !== false)
      element.append(child instanceof Node ? child : String(child));
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {(Child | Child[])[]} children */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {(Child | Child[])[]} children */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {Node} shown @param {Node} wanted */
function patchNode(shown, wanted) {
  if (shown.nodeName !== wanted.nodeName) shown.parentNode?.replaceChild(wanted, shown);
  else if (shown instanceof Element && wanted instanceof Element) {
    for (const name of shown.getAttributeNames())
      if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
    for (const { name, value } of wanted.attributes)
      if (shown.getAttribute(name) !== value) setAttribute(shown, name, value);
    patchChildren(shown, [...wanted.childNodes]);
  } else if (shown.nodeValue !== wanted.nodeValue) shown.nodeValue = wanted.nodeValue;
}

/** @param {Element} parent @param {Node[]} wanted */
function patchChildren(parent, wanted) {
  const shown = [...parent.childNodes];

  wanted.forEach((node, i) => (i < shown.length ? patchNode(shown[i], node) : parent.append(node)));
  for (const node of shown.slice(wanted.length)) node.remove();
}

/**
 * Changes only what differs, so that focus, selections and scrolling outlast an update.
 * @param {Element} parent @param {(Child | Child[])[]} children
 */
export function update(parent, ...children) {
  patchChildren(parent, [...html("div", {}, ...children).childNodes]);
}

/** @template {Element} T @param {string} selector @param {new () => T} type */
export function find(selector, type) {
  const element = document.querySelector(selector);

  if (!(element instanceof type)) throw new Error(`the page has no ${selector}`);
  return element;
}
