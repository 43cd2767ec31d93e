// Everything on the page is built here, from text nodes. No string is ever read as HTML.

const unseen = /[\x00-\x08\x0b-\x1f\x7f-\x9f\p{Bidi_Control}\u2028\u2029]/gu;

// spell escapes the characters that are invisible or change the direction of text.
const spell = (text) => String(text).replace(unseen, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

const nodesOf = (children) =>
  children.flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : document.createTextNode(spell(child))));

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, value);
  }
  for (const child of nodesOf(children)) element.append(child);
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

// show gives parent these children. It keeps those that are unchanged, and with
// them the focus and the selection.
export function show(parent, ...children) {
  const fresh = nodesOf(children);
  const old = [...parent.childNodes];
  fresh.forEach((node, i) => {
    if (!old[i]) parent.append(node);
    else if (old[i].isEqualNode(node)) return;
    else if (old[i].cloneNode().isEqualNode(node.cloneNode())) show(old[i], [...node.childNodes]);
    else old[i].replaceWith(node);
  });
  old.slice(fresh.length).forEach((node) => node.remove());
}

export const plural = (n, one, more = `${one}s`) => `${n.toLocaleString("en")} ${n === 1 ? one : more}`;

export const millis = (ms) => `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;

// searchHash is the address of a search within the page.
export const searchHash = (q, scope) => `#${new URLSearchParams(scope ? { q, scope } : { q })}`;

export const searchLink = (text, q, scope, kind) => html("a", { href: searchHash(q, scope), class: kind }, text);

export const notice = (kind, ...text) => html("p", { class: `notice ${kind}` }, text);

export const pairs = (object) =>
  Object.entries(object).map(([name, value]) => html("span", { class: "tag" }, `${name}=${value}`));

// table takes columns as [heading, class].
export function table(columns, rows) {
  return html("table", {},
    html("thead", {}, html("tr", {}, columns.map(([heading, kind]) => html("th", { scope: "col", class: kind }, heading)))),
    html("tbody", {}, rows.map((cells) => html("tr", {}, cells.map((cell, i) => html("td", { class: columns[i][1] }, cell))))));
}
