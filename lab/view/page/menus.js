// The menus above the panel: the two ends of a trace, the nodes and the prefixes.

import { byId, make, patch } from "./dom.js";

// A prefix stays listed after its last address is removed, so that its routes can be seen to go.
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
  prefixes = new Set([...(isSameNetwork ? prefixes : []), ...addresses.map(subnetOf)]);

  setOptions("from", [...hosts, ...senders]);
  setOptions("to", [...hosts, ...routers]);
  setOptions("node", [...routers, ...named((node) => node.kind !== "router")], "Show a node…");
  setOptions("prefix", [...prefixes], "Routes to…");
  if (!isSameNetwork) {
    byId("from").selectedIndex = 0;
    byId("to").value = (hosts.length > 1 ? hosts : [...hosts, ...routers]).at(-1);
  }
}

// Make the menus show what a view is about.
export function follow(view) {
  byId("node").value = view.name ?? "";
  byId("prefix").value = view.prefix ?? "";
  if (view.from) [byId("from").value, byId("to").value] = [view.from, view.to];
}

// A menu with a `prompt` has it as its first option, whose value is empty.
function setOptions(id, values, prompt = null) {
  const option = (value, words) => make("option", words, { value, "data-key": value });
  const options = values.map((value) => option(value, value));
  patch(byId(id), prompt ? [option("", prompt), ...options] : options);
}

function subnetOf(address) {
  const [ip, length] = address.split("/");
  const masked = (octet, at) => octet & (0xff00 >> Math.min(8, Math.max(0, length - 8 * at)));
  return `${ip.split(".").map(masked).join(".")}/${length}`;
}
