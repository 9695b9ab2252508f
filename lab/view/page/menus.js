// This module fills the menus above the panel: the two ends of a trace, the nodes and the prefixes.

import { byId, make, patch } from "./dom.js";

// A prefix stays listed after its last address is removed, so the user can watch its routes disappear.
let prefixes = new Set();

// Fill the menus from a state. For the same network as before, the user's choices are kept.
export function fill(state, isSameNetwork) {
  const named = (test) => state.nodes.filter(test).map((node) => node.name);
  const hosts = named((node) => node.kind === "host");
  const routers = named((node) => node.kind === "router");
  const senders = named((node) => node.kind === "router" && [null, "kernel"].includes(node.program));
  const addresses = [
    ...state.links.flatMap((link) => link.ends.flatMap((end) => end.addresses)),
    ...state.nodes.flatMap((node) => node.loopback ?? []),
  ];
  const ipv4 = addresses.filter((address) => !address.includes(":"));
  prefixes = new Set([...(isSameNetwork ? prefixes : []), ...ipv4.map(subnetOf)]);

  setOptions("from", [...hosts, ...senders]);
  setOptions("to", [...hosts, ...routers]);
  setOptions("node", [...routers, ...named((node) => node.kind !== "router")], "Show a node…");
  setOptions("prefix", [...prefixes], "Show routes to…");
  if (!isSameNetwork) {
    byId("from").selectedIndex = 0;
    byId("to").value = (hosts.length > 1 ? hosts : [...hosts, ...routers]).at(-1);
  }
}

// Select the node, the prefix or the two ends that a view shows.
export function selectFor(view) {
  byId("node").value = view.name ?? "";
  byId("prefix").value = view.prefix ?? "";
  if (view.from) [byId("from").value, byId("to").value] = [view.from, view.to];
}

// Set the options of a menu. A `prompt` becomes the first option, and has an empty value.
function setOptions(id, values, prompt = null) {
  const option = (value, text) => make("option", text, { value, "data-key": value });
  const options = values.map((value) => option(value, value));
  patch(byId(id), prompt ? [option("", prompt), ...options] : options);
}

// Return the subnet of an address: "10.0.1.2/24" gives "10.0.1.0/24".
function subnetOf(address) {
  const [ip, length] = address.split("/");
  const octets = ip.split(".").map((octet, index) => {
    const networkBits = Math.min(8, Math.max(0, length - 8 * index));
    return octet & (0xff << (8 - networkBits));
  });
  return `${octets.join(".")}/${length}`;
}
