// The pixels of the map, and what lies on each. labels.js looks here for room for its text.

const CELL = 2; // Space is given out in squares of so many pixels.
// A line may cross another line. Nothing may cross a node or a text, which are solid.
const [FREE, LINE, SOLID] = [0, 1, 2];

export class Space {
  constructor(width, height) {
    this.columns = Math.floor(width / CELL);
    this.rows = Math.floor(height / CELL);
    this.cells = new Uint8Array(this.columns * this.rows);
  }

  // A box is in a label's own units, and `matrix` puts it on the map.
  isFree(box, matrix) {
    return this.everyInBox(box, matrix, (cell) => this.cells[cell] === FREE);
  }

  takeBox(box, matrix) {
    this.everyInBox(box, matrix, (cell) => this.set(cell, SOLID));
  }

  releaseBox(box, matrix) {
    this.everyInBox(box, matrix, (cell) => this.set(cell, FREE));
  }

  canCross(from, to) {
    return this.everyOnLine(from, to, (cell) => this.cells[cell] !== SOLID);
  }

  takeLine(from, to) {
    this.everyOnLine(from, to, (cell) => this.set(cell, this.cells[cell] || LINE));
  }

  takeDisc({ x, y }, radius) {
    for (let dy = -radius; dy <= radius; dy++) {
      const dx = Math.sqrt(radius ** 2 - dy ** 2);
      this.everyOnLine({ x: x - dx, y: y + dy }, { x: x + dx, y: y + dy }, (cell) => this.set(cell, SOLID));
    }
  }

  contains({ x, y }) {
    return this.cellAt(x, y) >= 0;
  }

  // A point outside the map has the cell -1. A typed array has nothing there, so it is never free.
  cellAt(x, y) {
    const column = Math.floor(x / CELL);
    const row = Math.floor(y / CELL);
    const isInside = column >= 0 && column < this.columns && row >= 0 && row < this.rows;
    return isInside ? row * this.columns + column : -1;
  }

  // It returns true, so that the two loops below go on to the next cell.
  set(cell, content) {
    if (cell >= 0) this.cells[cell] = content;
    return true;
  }

  everyInBox(box, { a, b, c, d, e, f }, test) {
    const step = (0.75 * CELL) / Math.hypot(a, b);
    for (let x = box.x; x <= box.x + box.width; x += step) {
      for (let y = box.y; y <= box.y + box.height; y += step) {
        if (!test(this.cellAt(a * x + c * y + e, b * x + d * y + f))) return false;
      }
    }
    return true;
  }

  everyOnLine({ x, y }, to, test) {
    const [dx, dy] = [to.x - x, to.y - y];
    const steps = Math.max(1, Math.ceil(Math.hypot(dx, dy)));
    for (let step = 0; step <= steps; step++) {
      if (!test(this.cellAt(x + (dx * step) / steps, y + (dy * step) / steps))) return false;
    }
    return true;
  }
}
