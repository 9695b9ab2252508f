// The tables of the panel.

import { make } from "./dom.js";

const MAX_ROWS = 1000;
const HIGHLIGHT_MS = 3000;

// A row's first cell is its key, by which `patch` finds it again.
export function table(headings, rows, classOf = () => "") {
  if (!rows.length) return make("p", "None.", { class: "help" });
  const head = headings.length ? [make("tr", headings.map((text) => make("th", text)))] : [];
  const body = rows.slice(0, MAX_ROWS).map((row) =>
    make("tr", row.map((cell) => make("td", cell)), { class: classOf(row), "data-key": row[0] }));
  if (rows.length > MAX_ROWS) body.push(make("tr", make("td", `${rows.length - MAX_ROWS} more`)));
  return make("table", [...head, ...body]);
}

export function section(heading, ...parts) {
  return make("section", [make("h3", heading), ...parts]);
}

// Remembers when each row of a table first appeared, so that a new row stands out for a moment.
export class RecentRows {
  since = null;

  // The first rows that it sees are not new.
  see(rows) {
    const sinceOf = (key) => (this.since ? this.since.get(key) ?? Date.now() : 0);
    this.since = new Map(rows.map((row) => [row.join(), sinceOf(row.join())]));
  }

  classOf = (row) => (Date.now() - this.since.get(row.join()) < HIGHLIGHT_MS ? "changed" : "");
}
