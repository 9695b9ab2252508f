// This module records which parts of the map are in use. labels.js uses it to find room for text.

const CELL_SIZE = 2; // The map is divided into square cells, each this many pixels wide.
// A line may cross another line. Nodes and text are solid, and nothing may cross them.
const [FREE, LINE, SOLID] = [0, 1, 2];

export class OccupancyGrid {
  constructor(width, height) {
    this.columns = Math.floor(width / CELL_SIZE);
    this.rows = Math.floor(height / CELL_SIZE);
    this.cells = new Uint8Array(this.columns * this.rows);
  }

  // Return whether nothing lies in a box. The box is in a label's own units, and `matrix` converts
  // those to pixels of the map.
  isFree(box, matrix) {
    return this.everyInBox(box, matrix, (cell) => this.cells[cell] === FREE);
  }

  takeBox(box, matrix) {
    this.everyInBox(box, matrix, (cell) => this.set(cell, SOLID));
  }

  releaseBox(box, matrix) {
    this.everyInBox(box, matrix, (cell) => this.set(cell, FREE));
  }

  // Return whether a line between two points would avoid everything that is solid.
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

  // Return the index of the cell at a point, or -1 if the point is outside the map. The array has
  // nothing at -1, so such a point is never free.
  cellAt(x, y) {
    const column = Math.floor(x / CELL_SIZE);
    const row = Math.floor(y / CELL_SIZE);
    const isInside = column >= 0 && column < this.columns && row >= 0 && row < this.rows;
    return isInside ? row * this.columns + column : -1;
  }

  // Set the content of a cell. Return true, so that `everyInBox` and `everyOnLine` go on to the next.
  set(cell, content) {
    if (cell >= 0) this.cells[cell] = content;
    return true;
  }

  // Return whether `test` is true for every cell in a box. The letters are the entries of the matrix.
  everyInBox(box, { a, b, c, d, e, f }, test) {
    const step = (0.75 * CELL_SIZE) / Math.hypot(a, b);
    for (let x = box.x; x <= box.x + box.width; x += step) {
      for (let y = box.y; y <= box.y + box.height; y += step) {
        if (!test(this.cellAt(a * x + c * y + e, b * x + d * y + f))) return false;
      }
    }
    return true;
  }

  // Return whether `test` is true for every cell on a straight line.
  everyOnLine({ x, y }, to, test) {
    const [dx, dy] = [to.x - x, to.y - y];
    const steps = Math.max(1, Math.ceil(Math.hypot(dx, dy)));
    for (let step = 0; step <= steps; step++) {
      if (!test(this.cellAt(x + (dx * step) / steps, y + (dy * step) / steps))) return false;
    }
    return true;
  }
}
