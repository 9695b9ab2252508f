// This module builds the tables of the panel.

import { make } from "./dom.js";

const MAX_ROWS = 1000;
const HIGHLIGHT_MS = 3000;

// Make a table. The first cell of a row is its key, by which `patch` finds that row again.
// `classOf` returns the CSS class for a row.
export function table(headings, rows, classOf = () => "") {
  if (!rows.length) return make("p", "None.", { class: "help" });
  const head = headings.length ? [make("tr", headings.map((text) => make("th", text)))] : [];
  const body = rows.slice(0, MAX_ROWS).map((row) =>
    make("tr", row.map((cell) => make("td", cell)), { class: classOf(row), "data-key": row[0] }));
  if (rows.length > MAX_ROWS) body.push(make("tr", make("td", `and ${rows.length - MAX_ROWS} more`)));
  return make("table", [...head, ...body]);
}

export function section(heading, ...parts) {
  return make("section", [make("h3", heading), ...parts]);
}

// This class remembers when each row of a table first appeared, so that a new row can be highlighted.
export class RecentRows {
  firstSeen = null;

  // Record the current rows. The rows of the first call do not count as new, so they get time 0.
  update(rows) {
    const timeOf = (key) => (this.firstSeen ? this.firstSeen.get(key) ?? Date.now() : 0);
    this.firstSeen = new Map(rows.map((row) => [row.join(), timeOf(row.join())]));
  }

  classOf = (row) => (Date.now() - this.firstSeen.get(row.join()) < HIGHLIGHT_MS ? "changed" : "");
}
