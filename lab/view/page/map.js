// The map: the server's picture, with the lab's state and the panel's marks drawn on it.

import * as camera from "./camera.js";
import { byId, makeSvg, patch } from "./dom.js";
import { Labels } from "./labels.js";

const KEEPALIVE_BYTES = 62;
const MARKS = ["chosen", "there", "back", "failed", "root", "target"];

const map = byId("map");
const arrows = makeSvg("g");
let links = [];
let nodes = new Map();

export const all = (selector) => [...map.querySelectorAll(selector)];
export const linkShape = (number) => links[number];
export const nodeShape = (name) => nodes.get(name);

// The size to ask the server for. It goes in steps, so that a small change needs no new picture.
export function room() {
  const rounded = (pixels) => Math.max(100, Math.floor(pixels / 20) * 20);
  return { width: rounded(map.clientWidth), height: rounded(map.clientHeight) };
}

// Show a new picture. If it is of the same network, the zoom and the keyboard's place are kept.
export function setPicture(markup, isSameNetwork) {
  const hadFocus = map.contains(document.activeElement);
  const focused = all(".node, .link").indexOf(document.activeElement);
  // The server builds the picture as a tree, so every name in the markup is escaped.
  const svg = new DOMParser().parseFromString(markup, "text/html").querySelector("svg");
  map.replaceChildren(svg);
  links = all(".link");
  nodes = new Map(all(".node").map((node) => [node.dataset.node, node]));
  svg.insertBefore(arrows, svg.querySelector(".node"));
  for (const shape of all(".node, .link, .subnet")) {
    shape.setAttribute("tabindex", "-1");
    shape.setAttribute("role", "button");
  }
  for (const [name, node] of nodes) node.setAttribute("aria-label", name);

  const labels = new Labels(svg);
  camera.attach(svg, (scale) => labels.setScale(scale));
  if (!isSameNetwork) camera.fit();
  labels.arrange();
  if (hadFocus) ((isSameNetwork && all(".node, .link")[focused]) || map).focus();
}

// `before` is the state before this one, if it was of the same lab.
export function drawState(state, before) {
  state.links.forEach((link, number) => {
    const classes = links[number].classList;
    classes.toggle("down", link.state === "down" || link.state === "deleted");
    classes.toggle("cut", link.state === "cut");
    classes.toggle("impaired", link.ends.some((end) => end.impairment));
    classes.toggle("busy", Boolean(before) && hasTraffic(before.links[number], link));
  });
  mark("stopped", state.nodes.filter((node) => node.ending).map((node) => nodes.get(node.name)));
}

// Keep-alives alone, which are few and all of one size, are not traffic.
function hasTraffic(before, after) {
  const frames = after.frames - before.frames;
  return frames > 8 || after.bytes - before.bytes !== frames * KEEPALIVE_BYTES;
}

// Give a class to these shapes, and take it from all others.
export function mark(className, shapes) {
  const wanted = new Set(shapes);
  for (const shape of all(`.${className}`)) shape.classList.toggle(className, wanted.has(shape));
  for (const shape of wanted) shape?.classList.add(className);
}

// Draw what the panel is about: the shapes for each of MARKS, arrows, and whether it is old.
export function drawMarks(marks) {
  for (const className of MARKS) mark(className, marks[className] ?? []);
  patch(arrows, marks.arrows ?? []);
  map.classList.toggle("old", Boolean(marks.old));
}

// Make an arrow from a router to the middle of the link that has its interface.
export function arrow(state, router, port, className) {
  const isOurs = (end) => end.node === router && end.interface === port;
  const number = state.links.findIndex((link) => link.ends.some(isOurs));
  if (number < 0) return [];
  const wire = links[number].querySelector(".wire");
  const isForwards = isOurs(state.links[number].ends[0]);
  const at = (share) => wire.getPointAtLength(wire.getTotalLength() * (isForwards ? share : 1 - share));
  const points = [0, 0.15, 0.3, 0.45, 0.55].map(at);
  const [before, tip] = points.slice(-2);
  const turn = (Math.atan2(tip.y - before.y, tip.x - before.x) * 180) / Math.PI;
  return makeSvg("g", { class: className, "data-from": router, "data-along": number },
    makeSvg("polyline", { class: "hop", points: points.map((p) => `${p.x},${p.y}`).join(" ") }),
    makeSvg("g", { transform: `translate(${tip.x} ${tip.y}) rotate(${turn})` },
      makeSvg("path", { class: "tip symbol", d: "M-5-7L10 0L-5 7z" })));
}
