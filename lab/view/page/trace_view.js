// The view of one real packet's path. It is traced again whenever the path may have changed.

import { callLab } from "./api.js";
import { make } from "./dom.js";
import { linkShape, nodeShape } from "./map.js";
import { section, table } from "./tables.js";

const OLD = "The network has changed, so this trace is old. Tracing again…";

export class TraceView {
  report = null;
  revision = null; // This is the revision of the network just before the packet was sent.
  isOld = false;

  constructor(from, to) {
    this.from = from;
    this.to = to;
  }

  async load(state, redraw) {
    const { revision } = await callLab(state, "revision");
    if (revision === this.revision) return;
    this.isOld = true;
    redraw();
    if (state.state !== "up") return;
    this.report = await callLab(state, "trace", { from: this.from, to: this.to })
      .catch((error) => ({ hops: [], explanation: error.message }));
    this.revision = revision;
    this.isOld = false;
  }

  draw(state) {
    const title = `${this.from} → ${this.to}`;
    const chosen = [nodeShape(this.from), nodeShape(this.to)];
    if (!this.report) return { title, parts: [make("p", "Sending a packet…")], marks: { chosen } };

    const { hops, explanation, answered } = this.report;
    const legs = [...new Set(hops.map((hop) => hop.packet))];
    const rowsOf = (leg) => hops.filter((hop) => hop.packet === leg).map((hop) => [hop.node, hop.text]);
    const verdict = this.isOld
      ? make("p", OLD, { class: "verdict old", role: "status" })
      : make("p", explanation, { class: answered ? "verdict" : "verdict bad", role: "status" });
    return {
      title,
      parts: [verdict, ...legs.map((leg) => section(leg, table([], rowsOf(leg))))],
      marks: {
        chosen,
        there: hops.filter((hop) => hop.packet === legs[0]).flatMap((hop) => linksOf(state, hop)),
        back: hops.filter((hop) => hop.packet !== legs[0]).flatMap((hop) => linksOf(state, hop)),
        failed: hops.filter((hop) => hop.drop).map((hop) => nodeShape(hop.node)),
        old: this.isOld,
      },
    };
  }
}

// The shapes of the links by which the packet came to a node and left it.
function linksOf(state, hop) {
  const used = hop.ttl_out === null ? [hop.in] : [hop.in, hop.out];
  const isUsed = (end) => end.node === hop.node && used.includes(end.interface);
  return state.links.flatMap((link, number) => (link.ends.some(isUsed) ? linkShape(number) : []));
}
