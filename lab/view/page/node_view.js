// The view of one node: its interfaces and, for a router, its tables.

import { callLab } from "./api.js";
import { make } from "./dom.js";
import { nodeShape } from "./map.js";
import { RecentRows, section, table } from "./tables.js";

const HINT = "Now click a host, or a router with Shift, to trace a packet to it.";
// For each state of a link, the buttons to show: their words, and the state that they set.
const BUTTONS = {
  up: { Down: "down", Cut: "cut" },
  down: { Up: "up", Cut: "cut" },
  cut: { Down: "down", Up: "up" },
};

export class NodeView {
  recent = new RecentRows();
  router = null;

  // If it `startsTrace`, the next click on a host traces a packet from this node.
  constructor(node, startsTrace = false) {
    this.name = node.name;
    this.kind = node.kind;
    this.startsTrace = startsTrace;
  }

  async load(state) {
    if (this.kind !== "router") return;
    try {
      this.router = await callLab(state, "router", { name: this.name });
    } catch (error) {
      this.router = null; // The tables of a router that has stopped would mislead.
      throw error;
    }
    this.recent.see(this.routes());
  }

  routes() {
    return this.router.routes.map((route) => [
      route.prefix,
      route.type ?? this.router.owners[route.via] ?? route.via,
      route.interface,
      route.distance,
      route.source.replace("connected", "conn."),
    ]);
  }

  draw(state) {
    const hint = this.startsTrace ? [make("p", HINT, { class: "verdict" })] : [];
    return {
      title: this.name,
      parts: [...hint, section("Interfaces", ...interfacesOf(state, this.name)), ...this.tables()],
      marks: { chosen: [nodeShape(this.name)] },
    };
  }

  tables() {
    if (!this.router) return [];
    const { interfaces, drops, forwarded } = this.router.counters;
    const arp = this.router.arp.map((entry) => [entry.address, entry.mac, entry.interface, entry.state]);
    const frames = Object.entries(interfaces).map(([name, count]) => [name, count.received, count.sent]);
    return [
      section("Routes", table(["Prefix", "Via", "Out", "Dist.", "From"], this.routes(), this.recent.classOf)),
      section("ARP cache", table(["Address", "MAC", "Out", "State"], arp)),
      section(`Counters: ${forwarded} forwarded`, table(["Interface", "Received", "Sent"], frames)),
      section("Drops", table([], Object.entries(drops))),
    ];
  }
}

// Each link of a node, with its end at the node and its far end.
function linksAt(state, name) {
  return state.links.flatMap((link, number) => link.ends.flatMap((near, side) =>
    (near.node === name ? { link, number, near, far: link.ends[1 - side] } : [])));
}

function interfacesOf(state, name) {
  const { loopback = [], gateway } = state.nodes.find((node) => node.name === name);
  const entry = (key, parts) => make("div", parts, { class: "interface", "data-key": key });
  const heading = (word, addresses) => make("span", [make("b", word), ` ${addresses.join(", ")}`]);
  const entries = linksAt(state, name).map(({ link, number, near, far }) => {
    const buttons = Object.entries(BUTTONS[link.state] ?? {}).map(([word, next]) =>
      make("button", word, { class: "plain", "data-number": number, "data-state": next }));
    const lines = [make("div", `to ${neighbours(state, near, far)}`)];
    if (link.state !== "up") lines.push(make("div", `The link is ${link.state}.`, { class: "fault" }));
    if (near.impairment || far.impairment) lines.push(make("div", impairment(near, far), { class: "impaired" }));
    return entry(number, [heading(near.interface, near.addresses), make("span", buttons, { class: "buttons" }), ...lines]);
  });
  if (loopback.length) entries.push(entry("lo", heading("lo", loopback)));
  if (gateway) entries.push(entry("gateway", heading("Gateway", [gateway])));
  return entries;
}

// Name the far end of a link. If that is a switch, name the hosts and routers beyond it too.
function neighbours(state, near, far) {
  const switches = new Set(state.nodes.filter((node) => node.kind === "switch").map((node) => node.name));
  const describe = (end) => (end.address ? `${end.node} (${end.address.split("/")[0]})` : end.node);
  if (!switches.has(far.node) || switches.has(near.node)) return describe(far);
  const reached = new Set([far.node]); // The loop also visits the switches that it adds.
  const members = [];
  for (const name of reached) {
    for (const { far: end } of linksAt(state, name)) {
      if (switches.has(end.node)) reached.add(end.node);
      else if (end !== near) members.push(describe(end));
    }
  }
  return members.length ? `${far.node}, and through it ${members.join(", ")}` : far.node;
}

function impairment(near, far) {
  if (near.impairment === far.impairment) return near.impairment;
  return `out: ${near.impairment || "no limit"}; in: ${far.impairment || "no limit"}`;
}
