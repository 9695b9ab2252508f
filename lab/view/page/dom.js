// Building and updating elements. Text from the lab only ever becomes a text node, never markup.

export const byId = (id) => document.getElementById(id);

// Make an HTML element. A part of its content that is missing is shown as a dash.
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

// Give `parent` these children, but keep each node that it already has and change only what
// differs. The user's selection and focus belong to nodes, so they survive. A child is matched
// by its tag and its `data-key`, so a row keeps its node when other rows come and go around it.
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

function update(node, model) {
  if (node instanceof Text) {
    // New text moves the end of a selection to its start, which would unselect a counter.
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
