// A node's caption: its name, and for some nodes a second line with a subnet.
//
// A caption stands beside its node. Where there is no room for that, or where it would look like
// another node's, it stands further off, and a thin leader line joins the two.

import { makeSvg } from "./dom.js";

const LINE_HEIGHT = 16;
const MARGIN = 3; // The text keeps this far from everything else, so that a thick link misses it.
const GAP = 3; // This is the gap between a node and a caption beside it.
const WIDE_GAP = 8; // This one gets a caption out of the corner between two links.
const OTHERS_GAP = 14; // Every other node must be this far from a caption that has no leader.
const LEADERS = [16, 30, 46, 64, 90]; // These are the lengths of leader to try.
const DIRECTIONS = Array.from({ length: 24 }, (_, n) => (2 * Math.PI * n) / 24);
const [RIGHT, DOWN, LEFT, UP] = [0, 0.5, 1, 1.5].map((turns) => turns * Math.PI);

export class Caption {
  constructor(node) {
    this.texts = [...node.querySelectorAll("text")];
    this.widths = this.texts.map((text) => text.getComputedTextLength());
    this.bodyRadius = node.querySelector(".body").getBBox().width / 2;
    this.leader = null;
    // The server has left room on the side that it chose, so that side comes first.
    const middle = (axis) => (Number(this.texts[0].getAttribute(axis)) + Number(this.texts.at(-1).getAttribute(axis))) / 2;
    this.directions = [Math.atan2(middle("y") - 5, middle("x")), DOWN, UP, RIGHT, LEFT, ...DIRECTIONS];
  }

  // Forget its place. `matrix` puts its units on the map, where its node has this radius in pixels.
  reset(matrix, radius) {
    this.matrix = matrix;
    this.scale = matrix.a;
    this.centre = { x: matrix.e, y: matrix.f };
    this.radius = radius / this.scale;
    this.place = null;
  }

  // Look beside the node for room for so many lines. If there is none, it keeps what it had.
  placeBeside(space, captions, lines) {
    if (this.place) space.releaseBox(this.place.box, this.matrix);
    const isClear = ({ box }) => space.isFree(box, this.matrix)
      && captions.every((other) => other === this || this.gapTo(other, box) > OTHERS_GAP);
    const places = [GAP, WIDE_GAP].flatMap((gap) => this.placesAt(gap, lines));
    this.place = places.find(isClear) ?? this.place;
    if (this.place) space.takeBox(this.place.box, this.matrix);
  }

  placeWithLeader(space) {
    const onMap = (points) => points.map((point) => this.matrix.transformPoint(point));
    const isClear = ({ box, leader }) => space.isFree(box, this.matrix) && space.canCross(...onMap(leader));
    for (const length of LEADERS) {
      this.place = this.placesAt(length, 1).find(isClear);
      if (!this.place) continue;
      this.place.hasLeader = true;
      space.takeLine(...onMap(this.place.leader));
      space.takeBox(this.place.box, this.matrix);
      return;
    }
  }

  // For each direction, a box whose nearest point is so far from the node, and the line to it.
  placesAt(gap, lines) {
    const width = Math.max(...this.widths.slice(0, lines)) + 2 * MARGIN;
    const height = lines * LINE_HEIGHT + 1;
    // As the direction turns, the box slides sideways until a corner is its nearest point.
    const slide = (share) => (Math.max(-1, Math.min(1, share * 1.5)) - 1) / 2;
    return this.directions.map((direction) => {
      const [dx, dy] = [Math.cos(direction), Math.sin(direction)];
      const leader = [GAP, gap].map((far) => ({ x: dx * (this.radius + far), y: dy * (this.radius + far) }));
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

  // A hidden name waits above its node, where it shows while the user points at the node.
  draw() {
    const { box, leader, lines = 0, hasLeader } = this.place ?? { box: { x: 0, y: -this.radius - 20, width: 0 } };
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
