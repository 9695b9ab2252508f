// This module places a node's caption: its name, and for some nodes a second line with a subnet.
//
// A caption normally stands beside its node. There may be no room for it there, or it may seem to
// belong to another node. Then it stands further away, and a thin line, the leader, joins the two.

import { makeSvg } from "./dom.js";

const LINE_HEIGHT = 16;
const MARGIN = 3; // The text keeps this far from everything else, so that a thick link misses it.
const GAP = 3; // This is the gap between a node and a caption beside it.
const WIDE_GAP = 8; // This larger gap lets a caption leave the narrow corner between two links.
const GAP_TO_OTHER_NODES = 14; // Every other node must be this far from a caption that has no leader.
const LEADER_LENGTHS = [16, 30, 46, 64, 90]; // These lengths are tried in this order.
const DIRECTIONS = Array.from({ length: 24 }, (_, n) => (2 * Math.PI * n) / 24);
const [RIGHT, DOWN, LEFT, UP] = [0, 0.5, 1, 1.5].map((halfTurns) => halfTurns * Math.PI);
const BASELINE_OFFSET = 5; // picture.py puts the baseline of a line this far below its middle.

// A place for a caption has a `box`, a `leader` line to that box, and the number of `lines` to show.
export class Caption {
  constructor(node) {
    this.texts = [...node.querySelectorAll("text")];
    this.widths = this.texts.map((text) => text.getComputedTextLength());
    this.bodyRadius = node.querySelector(".body").getBBox().width / 2;
    this.leader = null;
    // The server has left room on the side that it chose, so that side is tried first.
    const middle = (axis) => (Number(this.texts[0].getAttribute(axis)) + Number(this.texts.at(-1).getAttribute(axis))) / 2;
    this.directions = [Math.atan2(middle("y") - BASELINE_OFFSET, middle("x")), DOWN, UP, RIGHT, LEFT, ...DIRECTIONS];
  }

  // Forget the caption's place. `matrix` converts the caption's own units to pixels of the map, and
  // `radius` is the radius of its node in pixels.
  reset(matrix, radius) {
    this.matrix = matrix;
    this.scale = matrix.a;
    this.centre = { x: matrix.e, y: matrix.f };
    this.radius = radius / this.scale;
    this.place = null;
  }

  // Look for room beside the node for this number of lines. If there is none, keep the old place.
  placeBeside(grid, captions, lines) {
    if (this.place) grid.releaseBox(this.place.box, this.matrix);
    const isClear = ({ box }) => grid.isFree(box, this.matrix)
      && captions.every((other) => other === this || this.gapTo(other, box) > GAP_TO_OTHER_NODES);
    const places = [GAP, WIDE_GAP].flatMap((gap) => this.placesAt(gap, lines));
    this.place = places.find(isClear) ?? this.place;
    if (this.place) grid.takeBox(this.place.box, this.matrix);
  }

  // Look for room for the name alone, at the end of a leader that is as short as possible.
  placeWithLeader(grid) {
    const onMap = (points) => points.map((point) => this.matrix.transformPoint(point));
    const isClear = ({ box, leader }) => grid.isFree(box, this.matrix) && grid.canCross(...onMap(leader));
    for (const length of LEADER_LENGTHS) {
      this.place = this.placesAt(length, 1).find(isClear);
      if (!this.place) continue;
      this.place.hasLeader = true;
      grid.takeLine(...onMap(this.place.leader));
      grid.takeBox(this.place.box, this.matrix);
      return;
    }
  }

  // Return a possible place in each direction. The nearest point of its box is `gap` from the node.
  placesAt(gap, lines) {
    const width = Math.max(...this.widths.slice(0, lines)) + 2 * MARGIN;
    const height = lines * LINE_HEIGHT + 1;
    // As the direction turns, the box slides sideways until a corner is its nearest point.
    const slide = (component) => (Math.max(-1, Math.min(1, component * 1.5)) - 1) / 2;
    return this.directions.map((direction) => {
      const [dx, dy] = [Math.cos(direction), Math.sin(direction)];
      const leader = [GAP, gap].map((distance) => ({ x: dx * (this.radius + distance), y: dy * (this.radius + distance) }));
      const box = { x: leader[1].x + slide(dx) * width, y: leader[1].y + slide(dy) * height, width, height };
      return { box, leader, lines };
    });
  }

  // Return the distance from a box of this caption to the edge of another caption's node.
  gapTo(other, box) {
    const x = (other.centre.x - this.centre.x) / this.scale - box.x;
    const y = (other.centre.y - this.centre.y) / this.scale - box.y;
    return Math.hypot(Math.max(0, -x, x - box.width), Math.max(0, -y, y - box.height)) - other.radius;
  }

  // Move the text to its place. A name with no place is hidden. It is put above its node, and is
  // shown there while the user points at the node.
  draw() {
    const hiddenPlace = { box: { x: 0, y: -this.radius - 20, width: 0 }, lines: 0 };
    const { box, leader, lines, hasLeader } = this.place ?? hiddenPlace;
    this.texts.forEach((text, row) => {
      text.classList.toggle("crowded", row >= lines);
      text.setAttribute("x", box.x + box.width / 2);
      text.setAttribute("y", box.y + 13.5 + row * LINE_HEIGHT);
    });
    this.leader?.remove();
    if (!hasLeader) return;
    const [{ x: x1, y: y1 }, { x: x2, y: y2 }] = leader;
    this.leader = makeSvg("line", { class: "leader", x1, y1, x2, y2 });
    this.texts[0].before(this.leader);
  }
}
