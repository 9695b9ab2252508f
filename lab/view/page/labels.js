// Keeps the text of the map readable at every zoom, and off the links, the nodes and other text.
//
// The text has a least size on the screen, so a small or crowded map has no room for all of it.
// The links and nodes take their pixels first. Then each label takes pixels that are still free,
// the most useful labels first, and a label that finds none is hidden until the user zooms in.

import { Caption } from "./caption.js";
import { Space } from "./space.js";

const LEAST_LABEL_SCALE = 12.1 / 13; // No text of picture.css gets smaller than 12 pixels.
const LEAST_SYMBOL_SCALE = 0.3;
const REST_MS = 120;
const MOST_FOR_LEADERS = 80; // Among more nodes than this, leader lines are only a tangle.

export class Labels {
  // Measuring is slow, so it is done once for each picture, in the picture's own units.
  constructor(svg) {
    const all = (selector) => [...svg.querySelectorAll(selector)];
    this.svg = svg;
    this.wires = all(".wire").map(pointsAlong);
    this.kinds = [".router", ".switch", ".host"].map((kind) => all(kind).map((node) => new Caption(node)));
    this.linkLabels = [".link .subnet", ".link .port"].flatMap(all).map(measureLinkLabel);
  }

  // `scale` is the number of pixels that one unit of the picture takes on the screen.
  setScale(scale) {
    // Symbols and text stop growing at a size that suits the screen, and then more labels fit.
    const largest = Math.max(1, Math.min(innerWidth / 1200, innerHeight / 800));
    const symbolScale = Math.max(LEAST_SYMBOL_SCALE, Math.min(scale, largest));
    const labelScale = Math.max(LEAST_LABEL_SCALE, symbolScale);
    this.svg.style.setProperty("--symbol-scale", symbolScale / scale);
    this.svg.style.setProperty("--label-scale", labelScale / scale);
    this.scales = { scale, symbolScale, labelScale };
    // Labels keep their places until the map comes to rest, so a drag is smooth and nothing jumps.
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.arrange(), REST_MS);
  }

  arrange() {
    clearTimeout(this.timer);
    if (!this.svg.isConnected) return;
    const { scale, symbolScale, labelScale } = this.scales;
    const { clientWidth, clientHeight } = this.svg.parentElement;
    const view = this.svg.viewBox.baseVal;
    const toMap = new DOMMatrix().scale(scale).translate(-view.x, -view.y);
    const matrixOf = (text) => toMap.multiply(originOf(text)).scale(labelScale / scale);
    const space = new Space(clientWidth, clientHeight);
    for (const wire of this.wires) {
      const points = wire.map((point) => toMap.transformPoint(point));
      points.slice(1).forEach((point, n) => space.takeLine(points[n], point));
    }
    for (const caption of this.kinds.flat()) {
      caption.reset(matrixOf(caption.texts[0]), caption.bodyRadius * symbolScale);
      space.takeDisc(caption.centre, caption.bodyRadius * symbolScale);
    }
    this.placeCaptions(space);
    for (const { text, box, span, linkLength } of this.linkLabels) {
      const fits = span * labelScale < linkLength * scale && space.isFree(box, matrixOf(text));
      if (fits) space.takeBox(box, matrixOf(text));
      text.classList.toggle("crowded", !fits);
    }
  }

  // Every name gets its chance, routers first, before any caption grows by its subnet.
  placeCaptions(space) {
    const kinds = this.kinds.map((kind) => kind.filter((caption) => space.contains(caption.centre)));
    const inSight = kinds.flat();
    for (const kind of kinds) {
      for (const caption of kind) caption.placeBeside(space, inSight, 1);
      if (inSight.length > MOST_FOR_LEADERS) continue;
      for (const caption of kind.filter(({ place }) => !place)) caption.placeWithLeader(space);
    }
    for (const caption of inSight) {
      const canGrow = caption.texts.length > 1 && caption.place && !caption.place.hasLeader;
      if (canGrow) caption.placeBeside(space, inSight, caption.texts.length);
    }
    for (const caption of this.kinds.flat()) caption.draw();
  }
}

function pointsAlong(wire) {
  const length = wire.getTotalLength();
  return Array.from({ length: 9 }, (_, n) => wire.getPointAtLength((length * n) / 8));
}

// Where a label's own origin is in the picture, and how it is turned.
function originOf(text) {
  const [move, turn] = text.closest("[transform]").transform.baseVal;
  return move.matrix.multiply(turn.matrix);
}

// How much of its link a label needs, with the stretch from the label's origin to its text.
function spanOf({ x, width }) {
  return Math.max(0, x + width) - Math.min(0, x);
}

function measureLinkLabel(text) {
  const { x, width } = text.getBBox();
  const baseline = Number(text.getAttribute("y"));
  const link = text.closest(".link");
  // One interface name alone in the middle of a link could belong to either end, so both must fit.
  const together = [...link.querySelectorAll(text.matches(".port") ? ".port" : ".subnet")];
  return {
    text,
    box: { x: x - 1, y: baseline - 11, width: width + 2, height: 13 },
    span: together.reduce((sum, each) => sum + spanOf(each.getBBox()), 0),
    linkLength: link.querySelector(".wire").getTotalLength(),
  };
}
