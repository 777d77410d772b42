// Building the page. A string only ever becomes a text node, so no name from a study can become markup.

const SVG_TAGS = new Set(["svg", "rect", "text"]);

export const byId = (id) => document.getElementById(id);

const present = (children) =>
  children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false);

export function h(tag, attributes, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== null && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Gives a parent these children, reusing the nodes that it has, so that an update loses no click, focus or scroll. */
export function fill(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.isEqualNode(node)) return;
    else if (old instanceof Text) old.data = node.data;
    else {
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      fill(old, ...node.childNodes);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

/** Calls `act` with the value of `data-<name>`, when an element that has one is clicked. */
export function onClick(name, act) {
  const valueAt = (event) => event.target.closest?.(`button[data-${name}]`)?.getAttribute(`data-${name}`) ?? null;
  // A row may be given to another fish between the press and the release.
  let pressed = null;
  document.addEventListener("pointerdown", (event) => (pressed = valueAt(event)));
  document.addEventListener("click", (event) => {
    const value = valueAt(event);
    if (value !== null) act(event.detail ? (pressed ?? value) : value);
  });
}
