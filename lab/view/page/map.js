// This module shows the map. That is the server's picture, with the state of the lab and the marks of
// the current view drawn on it.

import * as camera from "./camera.js";
import { byId, makeSvg, patch } from "./dom.js";
import { Labels } from "./labels.js";

const BPDU_BYTES = 52;
const MAX_KEEPALIVES_PER_POLL = 8;
// These are the CSS classes that a view can give to shapes.
const MARKS = ["chosen", "request", "reply", "failed", "root", "target"];

const map = byId("map");
const arrows = makeSvg("g");
const blockedPorts = makeSvg("g");
let links = [];
let nodes = new Map();

export const all = (selector) => [...map.querySelectorAll(selector)];
export const linkShape = (number) => links[number];
export const nodeShape = (name) => nodes.get(name);

// Return the size to ask the server for. It is rounded, so that a small change needs no new picture.
export function pictureSize() {
  const rounded = (pixels) => Math.max(100, Math.floor(pixels / 20) * 20);
  return { width: rounded(map.clientWidth), height: rounded(map.clientHeight) };
}

// Show a new picture. If it is of the same network, the zoom and the keyboard focus are kept.
export function setPicture(markup, isSameNetwork) {
  const hadFocus = map.contains(document.activeElement);
  const focused = all(".node, .link").indexOf(document.activeElement);
  // The server builds the picture as a tree, so every name in the markup is escaped.
  const svg = new DOMParser().parseFromString(markup, "text/html").querySelector("svg");
  map.replaceChildren(svg);
  links = all(".link");
  nodes = new Map(all(".node").map((node) => [node.dataset.node, node]));
  svg.querySelector(".node").before(blockedPorts, arrows);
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

// Show the state of the links and routers. `before` is the previous state of the same lab, or null.
export function drawState(state, before) {
  state.links.forEach((link, number) => {
    const classes = links[number].classList;
    classes.toggle("down", link.state === "down" || link.state === "deleted");
    classes.toggle("cut", link.state === "cut");
    classes.toggle("impaired", link.ends.some((end) => end.impairment));
    classes.toggle("busy", Boolean(before) && hasTraffic(before.links[number], link));
  });
  mark("root-bridge", state.nodes.filter((node) => node.is_root).map((node) => nodes.get(node.name)));
  drawBlockedPorts(state);
  mark("stopped", state.nodes.filter((node) => node.ending).map((node) => nodes.get(node.name)));
}

// Draw a bar across each link, near the port that the spanning tree does not let forward.
function drawBlockedPorts(state) {
  const blocked = new Map(state.nodes.map((node) => [node.name, node.blocked ?? []]));
  const bars = state.links.flatMap((link, number) => link.ends.flatMap((end, side) => {
    if (!blocked.get(end.node).includes(end.interface)) return [];
    const wire = links[number].querySelector(".wire");
    const at = (fraction) => wire.getPointAtLength(wire.getTotalLength() * (side ? 1 - fraction : fraction));
    const [point, further] = [at(0.27), at(0.3)];
    const degrees = (Math.atan2(further.y - point.y, further.x - point.x) * 180) / Math.PI;
    const place = `translate(${point.x} ${point.y}) rotate(${degrees})`;
    return makeSvg("g", { class: "blocked", transform: place, "data-key": `${end.node}:${end.interface}` },
      makeSvg("path", { class: "symbol", d: "M0-9V9" }));
  }));
  patch(blockedPorts, bars);
  byId("legend").classList.toggle("with-tree", state.nodes.some((node) => node.blocked));
}

// Return whether a link has carried anything but keep-alives and BPDUs. Those are few, and have fixed sizes.
function hasTraffic(before, after) {
  const frames = after.frames - before.frames;
  if (frames < 0 || frames > MAX_KEEPALIVES_PER_POLL) return true;
  return !isSumOf(after.bytes - before.bytes, frames, [BPDU_BYTES, ...after.keepalive_bytes]);
}

// Return whether `count` numbers from the list `sizes` can add up to `total`. A size may repeat.
function isSumOf(total, count, [size, ...others]) {
  if (count === 0 || size === undefined) return count === 0 && total === 0;
  return isSumOf(total - size, count - 1, [size, ...others]) || isSumOf(total, count, others);
}

// Add a CSS class to these shapes, and remove it from all others.
export function mark(className, shapes) {
  const wanted = new Set(shapes);
  for (const shape of all(`.${className}`)) shape.classList.toggle(className, wanted.has(shape));
  for (const shape of wanted) shape?.classList.add(className);
}

// Draw the marks of a view. `marks` has a list of shapes for each name in MARKS, a list of `arrows`,
// and `old`, which is true if the marks are out of date.
export function drawMarks(marks) {
  for (const className of MARKS) mark(className, marks[className] ?? []);
  patch(arrows, marks.arrows ?? []);
  map.classList.toggle("old", Boolean(marks.old));
}

// Return whether an interface is this end of a link, or one of its subinterfaces, such as eth0.10.
export const hasInterface = (end, name) => end.interface === (end.trunk ? name?.split(".")[0] : name);

// Make an arrow from a router to the middle of the link at one of its interfaces. If there is no such
// link, return an empty list, which `flatMap` drops.
export function arrow(state, router, interfaceName, className) {
  const isRouterEnd = (end) => end.node === router && hasInterface(end, interfaceName);
  const number = state.links.findIndex((link) => link.ends.some(isRouterEnd));
  if (number < 0) return [];
  const wire = links[number].querySelector(".wire");
  const isForwards = isRouterEnd(state.links[number].ends[0]);
  const at = (fraction) => wire.getPointAtLength(wire.getTotalLength() * (isForwards ? fraction : 1 - fraction));
  const points = [0, 0.15, 0.3, 0.45, 0.55].map(at);
  const [before, tip] = points.slice(-2);
  const degrees = (Math.atan2(tip.y - before.y, tip.x - before.x) * 180) / Math.PI;
  return makeSvg("g", { class: className, "data-from": router, "data-along": number },
    makeSvg("polyline", { class: "hop", points: points.map((p) => `${p.x},${p.y}`).join(" ") }),
    makeSvg("g", { transform: `translate(${tip.x} ${tip.y}) rotate(${degrees})` },
      makeSvg("path", { class: "tip symbol", d: "M-5-7L10 0L-5 7z" })));
}
