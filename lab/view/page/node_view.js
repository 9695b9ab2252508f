// This view shows one node's interfaces. It also shows the node's tables, and draws the shortest-path
// tree of a router that has one.

import { callLab } from "./api.js";
import { make } from "./dom.js";
import { arrow, nodeShape } from "./map.js";
import { RecentRows, section, table } from "./tables.js";

const HINT = "To trace a packet from here, click another host, or hold Shift and click a router.";
// These are the buttons for each state of a link. Each has a label, and the state that it sets.
const BUTTONS = {
  up: { Down: "down", Cut: "cut" },
  down: { Up: "up", Cut: "cut" },
  cut: { Down: "down", Up: "up" },
};

export class NodeView {
  recent = new RecentRows();
  router = null;
  bridge = null;

  // If `startsTrace` is true, the next click on a host traces a packet from this node.
  constructor(node, startsTrace = false) {
    this.name = node.name;
    this.kind = node.kind;
    this.startsTrace = startsTrace;
  }

  async load(state) {
    if (this.kind === "switch") {
      this.bridge = await callLab(state, "switch", { name: this.name }).catch((error) => {
        this.bridge = null;
        throw error;
      });
      return;
    }
    try {
      this.router = await callLab(state, "router", { name: this.name });
    } catch (error) {
      this.router = null; // The router may have stopped, and then its old tables would be misleading.
      throw error;
    }
    this.recent.update(this.routes());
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
      marks: { chosen: [nodeShape(this.name)], arrows: this.arrows(state) },
    };
  }

  // Several branches may begin with the same step to a switch, which needs only one arrow.
  arrows(state) {
    const steps = (this.router?.shortest_paths ?? []).flatMap((branch) => branch.steps);
    const distinct = new Map(steps.map((step) => [JSON.stringify(step), step]));
    return [...distinct.values()].flatMap(([node, egress]) => arrow(state, node, egress, ""));
  }

  shortestPaths() {
    if (!this.router.shortest_paths) return [];
    const rows = this.router.shortest_paths.map(({ router, parent, cost }) => [router, parent, cost]);
    return [section("Shortest-path tree", table(["Router", "Parent", "Cost"], rows))];
  }

  tables() {
    if (this.bridge) return bridgeTables(this.bridge);
    if (!this.router) return [];
    const arp = this.router.arp.map((entry) => [entry.address, entry.mac, entry.interface, entry.state]);
    return [
      section("Routes", table(["Prefix", "Via", "Out", "Dist.", "Source"], this.routes(), this.recent.classOf)),
      ...this.shortestPaths(),
      section("ARP cache", table(["Address", "MAC", "Out", "State"], arp)),
      ...this.counters(),
    ];
  }

  // Only the lab's own router has counters.
  counters() {
    if (!this.router.counters) return [];
    const { interfaces, drops, forwarded } = this.router.counters;
    const frames = Object.entries(interfaces).map(([name, count]) => [name, count.received, count.sent]);
    return [
      section(`Counters: ${forwarded} forwarded`, table(["Interface", "Received", "Sent"], frames)),
      section("Dropped packets", table([], Object.entries(drops))),
    ];
  }
}

function bridgeTables({ root, root_node: rootNode, root_cost: cost, ports, macs }) {
  const portRows = ports.map((port) =>
    [port.name, `${port.trunk ? "trunk " : ""}${port.vlans.join(" ")}`, port.role, port.state]);
  const macRows = macs.map((entry) => [entry.mac, entry.node, entry.vlan, entry.port]);
  const heading = root ? `Ports: the root is ${rootNode ?? root}, at cost ${cost}` : "Ports";
  return [
    section(heading, table(["Port", "VLAN", "Role", "State"], portRows)),
    section("MAC table", table(["MAC", "Node", "VLAN", "Port"], macRows)),
  ];
}

// Return each link of a node, with its number, its `near` end at that node, and its `far` end.
function linksAt(state, name) {
  const found = [];
  state.links.forEach((link, number) => {
    const [first, second] = link.ends;
    if (first.node === name) found.push({ link, number, near: first, far: second });
    if (second.node === name) found.push({ link, number, near: second, far: first });
  });
  return found;
}

// Return an element for each of a node's interfaces, and for its loopback addresses and its gateway.
function interfacesOf(state, name) {
  const { loopback = [], gateway } = state.nodes.find((node) => node.name === name);
  const entry = (key, parts) => make("div", parts, { class: "interface", "data-key": key });
  const heading = (label, addresses) => make("span", [make("b", label), ` ${addresses.join(", ")}`]);
  const entries = linksAt(state, name).map(({ link, number, near, far }) => {
    const buttons = Object.entries(BUTTONS[link.state] ?? {}).map(([label, next]) =>
      make("button", label, { class: "plain", "data-number": number, "data-state": next }));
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
  if (state.links.some((link) => link.ends.some((end) => end.vlans))) return far.node; // VLANs divide it.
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

// Describe the impairments of a link. The two directions are listed separately only if they differ.
function impairment(near, far) {
  if (near.impairment === far.impairment) return near.impairment;
  return `outgoing: ${near.impairment || "not impaired"}; incoming: ${far.impairment || "not impaired"}`;
}
