// This module builds and updates elements. Text from the lab always becomes a text node, so it can
// never be read as markup.

export const byId = (id) => document.getElementById(id);

// Make an HTML element. `content` is one child or a list. A child that is null is shown as a dash.
export function make(tag, content, attributes = {}) {
  const parts = [content].flat().map((part) => part ?? "–");
  return fill(document.createElement(tag), parts, attributes);
}

export function makeSvg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), children, attributes);
}

function fill(element, children, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Make the children of `parent` equal to `children`, but reuse the nodes that it already has.
//
// The user's selection and focus belong to particular nodes, so replacing those would lose them. An
// old and a new child match if they have the same tag and the same `data-key`. So a table row keeps
// its node when other rows are added or removed.
export function patch(parent, children) {
  const keyOf = (node) => `${node.nodeName} ${node.dataset?.key}`;
  const unused = new Map([...parent.childNodes].map((node) => [keyOf(node), []]));
  for (const node of parent.childNodes) unused.get(keyOf(node)).push(node);
  const wanted = children.map((child) => {
    const old = unused.get(keyOf(child))?.shift();
    if (old && !old.isEqualNode(child)) update(old, child);
    return old ?? child;
  });
  for (const node of [...unused.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

export function patchText(parent, text) {
  patch(parent, text ? [new Text(text)] : []);
}

// Change `node` to be equal to `model`.
function update(node, model) {
  if (node instanceof Text) {
    // Setting the text moves the end of a selection to the start of the node. Without this repair,
    // a counter would be unselected each time that it changes.
    const range = getSelection().rangeCount ? getSelection().getRangeAt(0) : null;
    const endsHere = range?.endContainer === node && range.endOffset > 0;
    node.data = model.data;
    if (endsHere) range.setEnd(node, node.length);
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) node.setAttribute(name, value);
  patch(node, [...model.childNodes]);
}
