// This module decides which part of the picture is on the screen. It zooms and pans, within limits.

import { byId } from "./dom.js";

const MIN_ZOOM = 0.75;
const MAX_SCALE = 5; // One unit of the picture may take at most this many pixels.
const EDGE_MARGIN = 40; // A shape that is closer than this to the edge of the map counts as out of sight.

const map = byId("map");
const clamp = (value, min, max) => Math.min(max, Math.max(min, value));

// Neither the zoom nor the centre is in the picture's units. So the view stays the same when the
// picture is drawn again.
let zoom = 1; // At zoom 1, the whole picture just fits in the map.
let centre = { x: 0.5, y: 0.5 }; // These are fractions of the picture's width and height.
let picture = null;

// Point the camera at a new SVG element. `onMove` is called with the scale whenever the view changes.
export function attach(svg, onMove) {
  const { x, y, width, height } = svg.viewBox.baseVal;
  picture = { svg, x, y, width, height, onMove };
  updateViewBox();
}

// Show the whole picture.
export function fit() {
  zoom = 1;
  centre = { x: 0.5, y: 0.5 };
  updateViewBox();
}

// Zoom by a factor. The screen point `at` stays where it is; by default, that is the middle of the map.
export function zoomBy(factor, at = middle()) {
  if (!picture) return;
  const before = zoom;
  zoom = clamp(zoom * factor, MIN_ZOOM, Math.max(2, MAX_SCALE / scaleToFit()));
  const shift = 1 - zoom / before;
  panBy((at.x - middle().x) * shift, (at.y - middle().y) * shift);
}

// Move the picture by dx and dy pixels. The middle of the map never leaves the picture.
export function panBy(dx, dy) {
  if (!picture) return;
  const scale = zoom * scaleToFit();
  centre = {
    x: clamp(centre.x - dx / scale / picture.width, 0, 1),
    y: clamp(centre.y - dy / scale / picture.height, 0, 1),
  };
  updateViewBox();
}

// Move a shape to the middle of the map, if it is out of sight.
export function reveal(shape) {
  const at = middleOf(shape.querySelector(".body, .wire") ?? shape);
  const [dx, dy] = [middle().x - at.x, middle().y - at.y];
  const isInSight = Math.abs(dx) < map.clientWidth / 2 - EDGE_MARGIN && Math.abs(dy) < map.clientHeight / 2 - EDGE_MARGIN;
  const showsWholePicture = zoom <= 1 && centre.x === 0.5 && centre.y === 0.5;
  if (!isInSight && !showsWholePicture) panBy(dx, dy);
}

export function middleOf(element) {
  const box = element.getBoundingClientRect();
  return { x: box.x + box.width / 2, y: box.y + box.height / 2 };
}

const middle = () => middleOf(map);
const scaleToFit = () => Math.min(map.clientWidth / picture.width, map.clientHeight / picture.height);

// Make the SVG element show the current view.
function updateViewBox() {
  if (!picture || !scaleToFit()) return;
  const scale = zoom * scaleToFit();
  const [width, height] = [map.clientWidth / scale, map.clientHeight / scale];
  const x = picture.x + centre.x * picture.width - width / 2;
  const y = picture.y + centre.y * picture.height - height / 2;
  picture.svg.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
  picture.onMove(scale);
}

new ResizeObserver(updateViewBox).observe(map);
