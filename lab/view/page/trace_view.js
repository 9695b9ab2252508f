// This view shows the path of one real packet. It sends a new packet whenever the path may have changed.

import { callLab } from "./api.js";
import { make } from "./dom.js";
import { hasInterface, linkShape, nodeShape } from "./map.js";
import { section, table } from "./tables.js";

const OUT_OF_DATE = "The network has changed, so this trace is out of date. Sending a new packet…";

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
    // A trace follows several packets: first the request, and then the reply or an ICMP error.
    const packets = [...new Set(hops.map((hop) => hop.packet))];
    const rowsOf = (packet) => hops.filter((hop) => hop.packet === packet)
      .flatMap((hop) => [hop, ...hop.switches]).map((row) => [row.node, row.text]);
    const verdict = this.isOld
      ? make("p", OUT_OF_DATE, { class: "verdict old", role: "status" })
      : make("p", explanation, { class: answered ? "verdict" : "verdict bad", role: "status" });
    return {
      title,
      parts: [verdict, ...packets.map((packet) => section(packet, table([], rowsOf(packet))))],
      marks: {
        chosen,
        request: hops.filter((hop) => hop.packet === packets[0]).flatMap((hop) => linksOf(state, hop)),
        reply: hops.filter((hop) => hop.packet !== packets[0]).flatMap((hop) => linksOf(state, hop)),
        failed: hops.filter((hop) => hop.drop).map((hop) => nodeShape(hop.node)),
        old: this.isOld,
      },
    };
  }
}

// Return the shapes of a hop's ingress link and, if the packet was sent on, the links that it crossed.
function linksOf(state, hop) {
  const used = [[hop.node, hop.in]];
  if (hop.ttl_out !== null) used.push([hop.node, hop.out]);
  for (const row of hop.switches) used.push(...row.out.map((port) => [row.node, port]));
  const isUsed = (end) => used.some(([node, name]) => end.node === node && hasInterface(end, name));
  return state.links.flatMap((link, number) => (link.ends.some(isUsed) ? linkShape(number) : []));
}
