// Which part of the picture is on the screen: zoom and pan, with their limits.

import { byId } from "./dom.js";

const LEAST_ZOOM = 0.75;
const MOST_SCALE = 5; // The most screen pixels that one unit of the picture may take.
const EDGE = 40; // A shape that is closer than this to the edge of the map counts as out of sight.

const map = byId("map");
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

// The camera does not depend on the picture's units, so it stays put when that is drawn again.
let zoom = 1; // At 1 the whole picture just fits.
let centre = { x: 0.5, y: 0.5 }; // These are shares of the picture's width and height.
let picture = null;

// Look at a new SVG element. `onMove` is called with the scale whenever the view changes.
export function attach(svg, onMove) {
  const { x, y, width, height } = svg.viewBox.baseVal;
  picture = { svg, x, y, width, height, onMove };
  apply();
}

export function fit() {
  zoom = 1;
  centre = { x: 0.5, y: 0.5 };
  apply();
}

// Zoom so that the point `at` of the screen stays still. By default it is the middle of the map.
export function zoomBy(factor, at = middle()) {
  if (!picture) return;
  const before = zoom;
  zoom = clamp(zoom * factor, LEAST_ZOOM, Math.max(2, MOST_SCALE / fittingScale()));
  const shift = 1 - zoom / before;
  panBy((at.x - middle().x) * shift, (at.y - middle().y) * shift);
}

// Move the picture by so many pixels. The middle of the map never leaves the picture.
export function panBy(dx, dy) {
  if (!picture) return;
  const scale = zoom * fittingScale();
  centre = {
    x: clamp(centre.x - dx / scale / picture.width, 0, 1),
    y: clamp(centre.y - dy / scale / picture.height, 0, 1),
  };
  apply();
}

// Bring a shape to the middle of the map, if the zoom has put it out of sight.
export function reveal(shape) {
  const at = middleOf(shape.querySelector(".body, .wire") ?? shape);
  const [dx, dy] = [middle().x - at.x, middle().y - at.y];
  const isInSight = Math.abs(dx) < map.clientWidth / 2 - EDGE && Math.abs(dy) < map.clientHeight / 2 - EDGE;
  const seesAll = zoom <= 1 && centre.x === 0.5 && centre.y === 0.5;
  if (!isInSight && !seesAll) panBy(dx, dy);
}

export function middleOf(element) {
  const box = element.getBoundingClientRect();
  return { x: box.x + box.width / 2, y: box.y + box.height / 2 };
}

const middle = () => middleOf(map);
const fittingScale = () => Math.min(map.clientWidth / picture.width, map.clientHeight / picture.height);

function apply() {
  if (!picture || !fittingScale()) return;
  const scale = zoom * fittingScale();
  const [width, height] = [map.clientWidth / scale, map.clientHeight / scale];
  const x = picture.x + centre.x * picture.width - width / 2;
  const y = picture.y + centre.y * picture.height - height / 2;
  picture.svg.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
  picture.onMove(scale);
}

new ResizeObserver(apply).observe(map);
