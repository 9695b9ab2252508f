// The mouse, the trackpad and fingers on the map.
//
// A press becomes a drag as soon as it moves a few pixels or another finger joins it. Only a press
// that ends without becoming a drag is a click, so moving the map never changes the lab.

import * as camera from "./camera.js";
import { byId } from "./dom.js";
import { all, mark } from "./map.js";

// How many pixels a click may move, and by how many it may miss a node. A finger is less exact.
const TOLERANCES = { mouse: { move: 4, miss: 7 }, touch: { move: 10, miss: 16 } };
const WHEEL_PIXELS = [1, 30, 400]; // The pixels in a wheel event's unit, by its `deltaMode`.
const WHEEL_RATE = 0.002;
const PINCH_RATE = 0.01;
const MOST_PER_EVENT = 0.3;

const map = byId("map");
const pointers = new Map(); // The latest place of each pointer that is down, by its id.
let press = null; // The press that may still be a click.

const placeOf = (event) => ({ x: event.clientX, y: event.clientY });
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
const toleranceOf = (event) => TOLERANCES[event.pointerType] ?? TOLERANCES.touch;
const shapeOf = (element) => element?.closest("#map :is(.subnet, .node, .link)");

// `onClick` gets the node, link or subnet that was clicked, and whether Shift was held.
export function listen(onClick) {
  map.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    map.setPointerCapture(event.pointerId);
    press = pointers.size ? null : { at: placeOf(event), shape: aimedAt(event) };
    pointers.set(event.pointerId, placeOf(event));
  });
  map.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return mark("pointed", [aimedAt(event)]);
    if (press && distance(press.at, placeOf(event)) > toleranceOf(event).move) press = null;
    if (!press) drag(event);
  });
  map.addEventListener("pointerup", (event) => {
    // A shape is no longer connected if a new picture came while the pointer was down.
    if (press?.shape?.isConnected) onClick(press.shape, event.shiftKey);
    release(event);
  });
  map.addEventListener("pointercancel", release);
  map.addEventListener("pointerleave", () => mark("pointed", []));
  map.addEventListener("mousedown", (event) => {
    // The browser would focus the link that a drag starts on, and Space would then take it down.
    event.preventDefault();
    map.focus({ preventScroll: true, focusVisible: false });
  });
  map.addEventListener("click", (event) => {
    // A screen reader clicks an element without any pointer.
    if (event.detail === 0 && shapeOf(event.target)) onClick(shapeOf(event.target), event.shiftKey);
  });
  map.addEventListener("wheel", onWheel, { passive: false });
}

function release(event) {
  pointers.delete(event.pointerId);
  press = null;
}

// Every link ends at a node, so a near miss of a node often hits a link. The node wins.
function aimedAt(event) {
  const at = placeOf(event);
  const under = shapeOf(document.elementFromPoint(at.x, at.y));
  if (under?.matches(".node, .subnet")) return under;
  let [nearest, least] = [under, toleranceOf(event).miss];
  for (const body of all(".body")) {
    const gap = distance(at, camera.middleOf(body)) - body.getBoundingClientRect().width / 2;
    if (gap < least) [nearest, least] = [shapeOf(body), gap];
  }
  return nearest;
}

// The picture follows the middle of the pointers, and grows as they spread.
function drag(event) {
  const before = grip();
  pointers.set(event.pointerId, placeOf(event));
  const after = grip();
  if (before.spread && after.spread) camera.zoomBy(after.spread / before.spread, before);
  camera.panBy(after.x - before.x, after.y - before.y);
}

function grip() {
  const [first, second = first] = pointers.values();
  return { x: (first.x + second.x) / 2, y: (first.y + second.y) / 2, spread: distance(first, second) };
}

// A trackpad sends many tiny events, so the zoom goes by the distance scrolled, not by the event.
// Browsers report a pinch on a trackpad as a wheel event with Ctrl.
function onWheel(event) {
  event.preventDefault();
  const amount = -event.deltaY * WHEEL_PIXELS[event.deltaMode] * (event.ctrlKey ? PINCH_RATE : WHEEL_RATE);
  camera.zoomBy(Math.exp(Math.max(-MOST_PER_EVENT, Math.min(MOST_PER_EVENT, amount))), placeOf(event));
}
