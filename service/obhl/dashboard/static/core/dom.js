// Describes elements and updates them in place, so that focus, scroll and selected text survive.
// Strings only ever become text nodes or attribute values.

const SVG = "http://www.w3.org/2000/svg";
const PROPERTIES = /^(on[a-z]+|value)$/;
const drawn = new WeakMap();

/** `h("td.number", {title}, ...children)`. A child is a description, a text or a ready node. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const { key, class: more, ...rest } = attributes ?? {};
  const names = [...classes, more].filter(Boolean).join(" ");
  return { tag, key, attributes: { ...rest, class: names || null }, children };
}

/** Make `parent` hold `children`. Those with a `key` keep their element when they move. */
export function render(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => child || child === 0);
  const spare = new Map();
  for (const node of parent.childNodes) {
    const identity = node instanceof Text ? "text" : drawn.get(node)?.identity;
    if (!spare.has(identity)) spare.set(identity, []);
    spare.get(identity).push(node);
  }
  const nodes = wanted.map((child) => realise(child, spare, parent));
  const kept = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function realise(child, spare, parent) {
  if (child instanceof Node) return child;
  if (typeof child !== "object") {
    const text = spare.get("text")?.shift() ?? new Text();
    if (text.data !== String(child)) text.data = child;
    return text;
  }
  const identity = `${child.tag} ${child.key ?? ""}`;
  const element = spare.get(identity)?.shift() ?? create(child.tag, parent);
  const before = drawn.get(element)?.attributes ?? {};
  render(element, child.children);
  for (const name of Object.keys({ ...before, ...child.attributes })) {
    const value = child.attributes[name];
    if (value !== before[name] || name === "value") assign(element, name, value);
  }
  drawn.set(element, { identity, attributes: child.attributes });
  return element;
}

function create(tag, parent) {
  const isSvg = tag === "svg" || parent.namespaceURI === SVG;
  return isSvg ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function assign(element, name, value) {
  if (PROPERTIES.test(name)) {
    if (element[name] !== value) element[name] = value ?? null;
  } else if (name === "style") {
    // Through the object model, as the content security policy forbids style attributes.
    element.style.cssText = "";
    for (const rule of Object.entries(value ?? {})) element.style.setProperty(...rule);
  } else if (name.startsWith("aria-") && typeof value === "boolean") {
    element.setAttribute(name, value);
  } else if (value == null || value === false) {
    element.removeAttribute(name);
  } else {
    element.setAttribute(name, value === true ? "" : value);
  }
}

/** An element that outlives redraws, for a part that keeps its own state. */
export function lasting(description) {
  const holder = document.createElement("div");
  render(holder, description);
  drawn.delete(holder.firstChild);
  return holder.firstChild;
}

export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

/** Call `resized` after `element` has changed its size, until `signal` aborts. */
export function onResize(element, signal, resized) {
  const observer = new ResizeObserver(() => requestAnimationFrame(resized));
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
}
