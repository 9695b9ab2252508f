"""This module reads the routes, the ARP cache and the firewall of a node that runs plain Linux.

The rows have the same keys as those of the lab's own router.
"""

import contextlib
import json
import re
import shutil
import subprocess
from collections import Counter
from ipaddress import ip_network
from typing import Any

from lab.net.supervisor.namespace import NodeNamespace
from router.linux import netlink
from router.report import Row

_SOURCES = {"kernel": "connected", "boot": "static", "196": "static"}
"""This renames what `ip route` shows after `proto`. FRR's static routes have the number 196."""


def _ip_json(namespace: NodeNamespace, *words: str) -> Any:
    with namespace.enter():
        result = subprocess.run(["ip", "-json", *words], capture_output=True)
    return json.loads(result.stdout or "[]")


def routes(namespace: NodeNamespace) -> list[Row]:
    """Return the main table, with one row for each next hop. IPv6 comes after IPv4."""
    rows = []
    for family, default in (("-4", "0.0.0.0/0"), ("-6", "::/0")):
        table = _ip_json(namespace, family, "route")
        for route in table:
            route["dst"] = ip_network(default if route["dst"] == "default" else route["dst"])
        for route in sorted(table, key=lambda route: route["dst"]):
            protocol = route.get("protocol", "boot")
            for next_hop in route.get("nexthops", [route]):
                row = {
                    "prefix": str(route["dst"]),
                    # An IPv4 route with an IPv6 next hop has `via` in place of `gateway`.
                    "via": next_hop.get("gateway") or next_hop.get("via", {}).get("host"),
                    "interface": next_hop.get("dev"),
                    "distance": route.get("metric", 0),
                    "source": _SOURCES.get(protocol, protocol),
                }
                rows.append(row | {"type": route["type"]} if "type" in route else row)
    return rows


def matched_route(
    namespace: NodeNamespace, destination: str, source: str, ingress: str
) -> tuple[str, str] | None:
    """Ask Linux which route it uses for such a packet. Return its prefix and source, or None."""
    words = ("route", "get", "fibmatch", destination, "from", source, "iif", ingress)
    for route in _ip_json(namespace, *words):
        protocol = route.get("protocol", "boot")
        prefix = ip_network("0.0.0.0/0" if route["dst"] == "default" else route["dst"])
        return str(prefix), _SOURCES.get(protocol, protocol)
    return None


def firewall_counters(namespace: NodeNamespace) -> dict[str, int]:
    """Return how many packets each rule of iptables has matched. A chain's policy is a rule too."""
    counters: Counter[str] = Counter()
    for program in filter(shutil.which, ("iptables-nft-save", "iptables-legacy-save")):
        with namespace.enter():
            saved = subprocess.run(
                [program, "-c"], capture_output=True, text=True, errors="replace"
            )
        for line in saved.stdout.splitlines():
            if rule := re.fullmatch(r"\[(\d+):\d+\] (.*)", line):  # [PACKETS:BYTES] -A CHAIN ...
                counters[rule[2]] += int(rule[1])
            elif policy := re.fullmatch(r":(\S+) DROP \[(\d+):\d+\]", line):
                counters[f"-P {policy[1]} DROP"] += int(policy[2])
    return dict(counters)


def routes_hash(namespace: NodeNamespace) -> int:
    """Return a hash of the IPv4 and IPv6 routes. This is much quicker than `routes`."""
    with namespace.enter():
        ipv4 = frozenset(netlink.dump(netlink.GET_ROUTES))
    ipv6 = set()
    with contextlib.suppress(FileNotFoundError):  # The kernel has no IPv6.
        for line in namespace.read_proc_net("ipv6_route"):
            prefix, length, _, _, next_hop, metric, *_counters, interface = line.split()
            ipv6.add((prefix, length, next_hop, metric, interface))
    return hash((ipv4, frozenset(ipv6)))


def arp(namespace: NodeNamespace) -> list[Row]:
    return [
        {
            "address": entry["dst"],
            "mac": entry.get("lladdr"),
            "interface": entry["dev"],
            "state": " ".join(entry["state"]).lower(),
            "age": entry.get("confirmed"),
        }
        for entry in _ip_json(namespace, "-4", "-statistics", "neighbour")
    ]
