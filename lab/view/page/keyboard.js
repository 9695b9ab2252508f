// This module handles the keys on the map, and the zoom buttons below it.
//
// The Tab key stops only once on the map, however large the network is. Letter keys then move the
// focus from one shape to the next.

import * as camera from "./camera.js";
import { byId } from "./dom.js";
import { all } from "./map.js";

const ZOOM_STEP = 1.4;
const PAN_STEP = 60;

const zoomIn = () => camera.zoomBy(ZOOM_STEP);
const zoomOut = () => camera.zoomBy(1 / ZOOM_STEP);

// Start to handle the keys. `onClick` is as in pointer.js, and `onEscape` is called for the Esc key.
export function listen(onClick, onEscape) {
  const click = (event) => {
    if (event.target.matches(".node, .link, .subnet") && !event.repeat) onClick(event.target, event.shiftKey);
  };
  const keys = {
    n: (event) => focusNext(".node", event),
    l: (event) => focusNext(".link", event),
    s: (event) => focusNext(".subnet:not(.crowded)", event),
    enter: click,
    " ": click,
    escape: onEscape,
    "+": zoomIn,
    "=": zoomIn,
    "-": zoomOut,
    0: camera.fit,
    arrowleft: () => camera.panBy(PAN_STEP, 0),
    arrowright: () => camera.panBy(-PAN_STEP, 0),
    arrowup: () => camera.panBy(0, PAN_STEP),
    arrowdown: () => camera.panBy(0, -PAN_STEP),
  };
  byId("map").addEventListener("keydown", (event) => {
    const action = keys[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event);
  });
  byId("zoom-in").addEventListener("click", zoomIn);
  byId("zoom-out").addEventListener("click", zoomOut);
  byId("fit").addEventListener("click", camera.fit);
}

// Move the focus to the next shape that matches the selector, or with Shift to the previous one.
function focusNext(selector, event) {
  const shapes = event.shiftKey ? all(selector).reverse() : all(selector);
  const next = shapes[(shapes.indexOf(event.target) + 1) % shapes.length];
  if (!next) return;
  next.focus({ preventScroll: true });
  camera.reveal(next);
}
