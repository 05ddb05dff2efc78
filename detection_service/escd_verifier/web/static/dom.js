// Building elements, and updating them in place. A string only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

export const h = (tag, ...rest) => filled(document.createElement(tag), ...rest);

export const svg = (tag, ...rest) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);

/** A user's text, whose direction marks stay inside it. */
export const named = (text) => h("bdi", {}, text);

/**
 * Make `parent` show `children`, keeping the nodes that are there, and so focus, selection and
 * scroll. A child with `data-key` is matched by that key, and any other by its position.
 */
export function patch(parent, ...children) {
  const focused = document.activeElement;
  update(parent, nodes(children));
  // Moving an element takes the focus from it.
  if (focused?.isConnected && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

function filled(element, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.onclick = value;
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

function keyed(list) {
  const counts = {};
  return list.map((node) => {
    const key = `${node.nodeName} ${node.dataset?.key ?? ""}`;
    counts[key] = (counts[key] ?? 0) + 1;
    return [`${counts[key]} ${key}`, node];
  });
}

function update(parent, wanted) {
  const present = new Map(keyed([...parent.childNodes]));
  const kept = keyed(wanted).map(([key, node]) => {
    const old = present.get(key);
    present.delete(key);
    return old ? matched(old, node) : node;
  });
  for (const node of present.values()) node.remove();
  kept.forEach((node, at) => {
    if (parent.childNodes[at] !== node) parent.insertBefore(node, parent.childNodes[at] ?? null);
  });
}

function matched(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  old.onclick = fresh.onclick;
  update(old, [...fresh.childNodes]);
  return old;
}
