// This module handles the mouse, the trackpad and touches on the map.
//
// A press becomes a drag as soon as it moves a few pixels or another finger joins it. Only a press
// that ends without becoming a drag is a click, so moving the map never changes the lab.

import * as camera from "./camera.js";
import { byId } from "./dom.js";
import { all, mark } from "./map.js";

// A click may `move` by this many pixels, and may `miss` a node by this many. A finger is less exact.
const TOLERANCES = { mouse: { move: 4, miss: 7 }, touch: { move: 10, miss: 16 } };
const WHEEL_PIXELS = [1, 30, 400]; // These are the pixels in a wheel event's unit, by its `deltaMode`.
const WHEEL_RATE = 0.002;
const PINCH_RATE = 0.01;
const MAX_ZOOM_PER_EVENT = 0.3;

const map = byId("map");
const pointers = new Map(); // This has the latest position of each pointer that is down, by its id.
let press = null; // This is the press that may still become a click, if there is one.

const positionOf = (event) => ({ x: event.clientX, y: event.clientY });
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
const toleranceOf = (event) => TOLERANCES[event.pointerType] ?? TOLERANCES.touch;
const shapeOf = (element) => element?.closest("#map :is(.subnet, .node, .link)");

// Start to handle pointers. `onClick` gets the node, link or subnet that was clicked, and whether
// Shift was held.
export function listen(onClick) {
  map.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    map.setPointerCapture(event.pointerId);
    press = pointers.size ? null : { at: positionOf(event), shape: targetShape(event) };
    pointers.set(event.pointerId, positionOf(event));
  });
  map.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return mark("pointed", [targetShape(event)]);
    if (press && distance(press.at, positionOf(event)) > toleranceOf(event).move) press = null;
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

// Return the shape that the user is aiming at. Every link ends at a node, so a click that just misses
// a node often hits a link. Such a click counts as a click on the node.
function targetShape(event) {
  const at = positionOf(event);
  const under = shapeOf(document.elementFromPoint(at.x, at.y));
  if (under?.matches(".node, .subnet")) return under;
  let [nearest, smallestGap] = [under, toleranceOf(event).miss];
  for (const body of all(".body")) {
    const gap = distance(at, camera.middleOf(body)) - body.getBoundingClientRect().width / 2;
    if (gap < smallestGap) [nearest, smallestGap] = [shapeOf(body), gap];
  }
  return nearest;
}

// Move the picture with the pointers, and zoom in as two fingers move apart.
function drag(event) {
  const before = gesture();
  pointers.set(event.pointerId, positionOf(event));
  const after = gesture();
  if (before.spread && after.spread) camera.zoomBy(after.spread / before.spread, before);
  camera.panBy(after.x - before.x, after.y - before.y);
}

// Return the point midway between the first two pointers, and their distance as `spread`.
function gesture() {
  const [first, second = first] = pointers.values();
  return { x: (first.x + second.x) / 2, y: (first.y + second.y) / 2, spread: distance(first, second) };
}

// A trackpad sends many tiny events, so the zoom depends on the distance scrolled, not on their number.
// Browsers report a pinch on a trackpad as a wheel event with Ctrl.
function onWheel(event) {
  event.preventDefault();
  const amount = -event.deltaY * WHEEL_PIXELS[event.deltaMode] * (event.ctrlKey ? PINCH_RATE : WHEEL_RATE);
  camera.zoomBy(Math.exp(Math.max(-MAX_ZOOM_PER_EVENT, Math.min(MAX_ZOOM_PER_EVENT, amount))), positionOf(event));
}
