// This module keeps the text of the map readable at every zoom. No text may cover a link, a node or
// other text.
//
// Text has a minimum size on the screen, so a small or crowded map has no room for all of it. The
// links and nodes take their pixels first. Then each label takes pixels that are still free, with
// the most useful labels first. A label that finds no room is hidden until the user zooms in.

import { Caption } from "./caption.js";
import { OccupancyGrid } from "./occupancy_grid.js";

const MIN_LABEL_SCALE = 12.1 / 13; // No text of picture.css gets smaller than 12 pixels.
const MIN_SYMBOL_SCALE = 0.3;
const ARRANGE_DELAY_MS = 120;
const MAX_NODES_WITH_LEADERS = 80; // With more nodes in sight, leader lines are too confusing.

export class Labels {
  // Measuring is slow, so it is done once for each picture, in the picture's own units.
  constructor(svg) {
    const all = (selector) => [...svg.querySelectorAll(selector)];
    this.svg = svg;
    this.wires = all(".wire").map(pointsAlong);
    this.captionsByKind = [".router", ".switch", ".host"].map((kind) => all(kind).map((node) => new Caption(node)));
    this.linkLabels = [".link :is(.subnet, .vlan)", ".link .port"].flatMap(all).map(measureLinkLabel);
  }

  // Resize the symbols and the text. `scale` is the number of pixels for one unit of the picture.
  setScale(scale) {
    // Symbols and text stop growing at a size that suits the screen, and then more labels fit.
    const largest = Math.max(1, Math.min(innerWidth / 1200, innerHeight / 800));
    const symbolScale = Math.max(MIN_SYMBOL_SCALE, Math.min(scale, largest));
    const labelScale = Math.max(MIN_LABEL_SCALE, symbolScale);
    this.svg.style.setProperty("--symbol-scale", symbolScale / scale);
    this.svg.style.setProperty("--label-scale", labelScale / scale);
    this.scales = { scale, symbolScale, labelScale };
    // Labels keep their places until the map stops moving, so a drag is smooth and nothing jumps.
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.arrange(), ARRANGE_DELAY_MS);
  }

  // Find a place for each label at the current zoom, and hide the labels that have none.
  arrange() {
    clearTimeout(this.timer);
    if (!this.svg.isConnected) return;
    const { scale, symbolScale, labelScale } = this.scales;
    const { clientWidth, clientHeight } = this.svg.parentElement;
    const view = this.svg.viewBox.baseVal;
    const toMap = new DOMMatrix().scale(scale).translate(-view.x, -view.y);
    const matrixOf = (text) => toMap.multiply(transformOf(text)).scale(labelScale / scale);
    const grid = new OccupancyGrid(clientWidth, clientHeight);
    for (const wire of this.wires) {
      const points = wire.map((point) => toMap.transformPoint(point));
      points.slice(1).forEach((point, n) => grid.takeLine(points[n], point));
    }
    for (const caption of this.captionsByKind.flat()) {
      caption.reset(matrixOf(caption.texts[0]), caption.bodyRadius * symbolScale);
      grid.takeDisc(caption.centre, caption.bodyRadius * symbolScale);
    }
    this.placeCaptions(grid);
    for (const { text, box, span, linkLength } of this.linkLabels) {
      const fits = span * labelScale < linkLength * scale && grid.isFree(box, matrixOf(text));
      if (fits) grid.takeBox(box, matrixOf(text));
      text.classList.toggle("crowded", !fits);
    }
  }

  // Place all names, with the routers first. Only then add the subnet lines, where there is room.
  placeCaptions(grid) {
    const groups = this.captionsByKind.map((group) => group.filter((caption) => grid.contains(caption.centre)));
    const inSight = groups.flat();
    for (const group of groups) {
      for (const caption of group) caption.placeBeside(grid, inSight, 1);
      if (inSight.length > MAX_NODES_WITH_LEADERS) continue;
      for (const caption of group.filter(({ place }) => !place)) caption.placeWithLeader(grid);
    }
    for (const caption of inSight) {
      const canShowSubnet = caption.texts.length > 1 && caption.place && !caption.place.hasLeader;
      if (canShowSubnet) caption.placeBeside(grid, inSight, caption.texts.length);
    }
    for (const caption of this.captionsByKind.flat()) caption.draw();
  }
}

// Return points along a link, so that its curve can be treated as a few straight lines.
function pointsAlong(wire) {
  const length = wire.getTotalLength();
  return Array.from({ length: 9 }, (_, n) => wire.getPointAtLength((length * n) / 8));
}

// Return the matrix that moves and rotates a label to its origin in the picture.
function transformOf(text) {
  const [translation, rotation] = text.closest("[transform]").transform.baseVal;
  return translation.matrix.multiply(rotation.matrix);
}

// Return the length of link that a label needs, including the gap from its origin to its text.
function spanOf({ x, width }) {
  return Math.max(0, x + width) - Math.min(0, x);
}

function measureLinkLabel(text) {
  const { x, width } = text.getBBox();
  const baseline = Number(text.getAttribute("y"));
  const link = text.closest(".link");
  // One interface name alone in the middle of a link could belong to either end, so both must fit.
  const together = [...link.querySelectorAll(text.matches(".port") ? ".port" : ".subnet, .vlan")];
  return {
    text,
    box: { x: x - 1, y: baseline - 11, width: width + 2, height: 13 },
    span: together.reduce((sum, each) => sum + spanOf(each.getBBox()), 0),
    linkLength: link.querySelector(".wire").getTotalLength(),
  };
}
