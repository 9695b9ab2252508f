"""This module reads the routes, the ARP cache and the firewall of a node that runs plain Linux.

The rows have the same keys as those of the lab's own router.
"""

import contextlib
import json
import re
import shutil
from collections import Counter
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import Any

from lab.net.channel.calls import IpSettings
from lab.net.supervisor.namespace import NodeNamespace
from router.linux import netlink
from router.registry import TITLE_BY_KERNEL_NUMBER
from router.report import Row

_SOURCES = {"kernel": "connected", "boot": "static", "196": "static"}
"""This renames what `ip route` shows after `proto`. FRR's static routes have the number 196."""
_DEFAULT_PREFIXES = {4: "0.0.0.0/0", 6: "::/0"}
_FORWARDING_SETTINGS = {
    4: "/proc/sys/net/ipv4/ip_forward",
    6: "/proc/sys/net/ipv6/conf/all/forwarding",
}
_ROUTE_TYPES = {"2": "local", "6": "blackhole", "7": "unreachable", "8": "prohibit", "9": "throw"}
_SELF_ADDING_PROTOCOLS = (2, 9, 11, 12, 42, *TITLE_BY_KERNEL_NUMBER, *range(186, 199))
"""These are the kernel, router advertisements, zebra, BIRD, Babel, our router and FRR's daemons."""
_ROUTE_STATE = re.compile(r" (linkdown|dead|offload|trap|pref medium|(error|expires) \S+)\b")
"""`ip route` prints these words, but `ip route add` does not take them, or does not need them."""


def ip_json(namespace: NodeNamespace, *words: str) -> Any:
    return json.loads(namespace.output_of(["ip", "-json", *words]) or "[]")


def routes(namespace: NodeNamespace) -> list[Row]:
    """Return the main table, with one row for each next hop. IPv6 comes after IPv4."""
    rows = []
    for version in (4, 6):
        table = _route_rows(ip_json(namespace, f"-{version}", "route"), version)
        rows += sorted(table, key=lambda row: ip_network(row["prefix"]))
    return rows


def ip_settings(namespace: NodeNamespace, version: int) -> IpSettings:
    links, family = ip_json(namespace, "address"), "inet6" if version == 6 else "inet"
    addresses = {
        link["ifname"]: [
            f"{each['local']}/{each['prefixlen']}"
            for each in link["addr_info"]
            if each["family"] == family
        ]
        for link in links
    }
    masters = {link["ifname"]: link["master"] for link in links if "master" in link}
    rows = _route_rows(ip_json(namespace, f"-{version}", "route"), version)
    with namespace.enter():
        setting = Path(_FORWARDING_SETTINGS[version])
        forwards = setting.exists() and setting.read_text().strip() != "0"
    ports = set()
    with contextlib.suppress(FileNotFoundError):  # The kernel has no IPv6.
        for line in namespace.read_proc_net("udp6" if version == 6 else "udp")[1:]:
            ports.add(int(line.split()[1].partition(":")[2], 16))  # The field is ADDRESS:PORT.
    return IpSettings(addresses, masters, rows, forwards, ports)


def matched_route(
    namespace: NodeNamespace, destination: str, source: str, ingress: str | None
) -> list[Row]:
    """Ask Linux which route it uses for such a packet. Its own packets have no ingress."""
    words = ["route", "get", "fibmatch", destination, "from", source]
    if ingress:
        words += ["iif", ingress]
    return _route_rows(ip_json(namespace, *words), ip_address(destination).version)


def _route_rows(table: list[Any], version: int) -> list[Row]:
    """Convert what `ip -json route` prints."""
    rows = []
    for route in table:
        prefix = _DEFAULT_PREFIXES[version] if route["dst"] == "default" else route["dst"]
        protocol = route.get("protocol", "boot")
        for next_hop in route.get("nexthops", [route]):
            row = {
                "prefix": str(ip_network(prefix)),
                # An IPv4 route with an IPv6 next hop has `via` in place of `gateway`.
                "via": next_hop.get("gateway") or next_hop.get("via", {}).get("host"),
                "interface": next_hop.get("dev"),
                "distance": route.get("metric", 0),
                "source": _SOURCES.get(protocol, protocol),
            }
            rows.append(row | {"type": route["type"]} if "type" in route else row)
    return rows


def static_routes(namespace: NodeNamespace, *selector: str) -> list[str]:
    """Return the routes that a person or a script has added, as arguments of `ip route add`.

    `selector` is as for `ip route show`. Routes that need no gateway come first, because a gateway
    may be reachable only by them.
    """
    found = []
    for version, default in _DEFAULT_PREFIXES.items():
        command = ["ip", f"-{version}", "-Numeric", "-oneline", "route", "show", *selector]
        for line in namespace.output_of(command).splitlines():
            protocol = re.search(r" proto (\d+)", line)
            if protocol and int(protocol[1]) in _SELF_ADDING_PROTOCOLS:
                continue
            words = _ROUTE_STATE.sub("", line).replace("\\", " ").split()
            words[0] = _ROUTE_TYPES.get(words[0], words[0])
            # Without `ip -6`, the word `default` would not always show the version.
            found.append(" ".join(default if word == "default" else word for word in words))
    return sorted(found, key=lambda route: " via " in route)


def is_automatic(address: str) -> bool:
    """Return whether Linux makes this address by itself: ::1, or a link-local one from a MAC."""
    return address == "::1" or bool(re.fullmatch(r"fe80::.*ff:fe\w\w:\w+", address))


def restore_commands(namespace: NodeNamespace, interface: str) -> list[str]:
    """Return the `ip` commands that add what Linux deletes when this interface goes down.

    Each command still needs `dev NAME` at its end.
    """
    commands = []
    for link in ip_json(namespace, "-6", "address", "show", "dev", interface, "scope", "link"):
        for address in link["addr_info"]:
            if address and not is_automatic(address["local"]):
                commands.append(f"address add {address['local']}/{address['prefixlen']}")
    routes = static_routes(namespace, "dev", interface)
    return commands + [f"route append {route}" for route in routes]


def firewall_rules(namespace: NodeNamespace, ip_version: int, *options: str) -> dict[str, str]:
    """Return what `iptables-save` prints, for each variant of iptables that has rules."""
    family = "iptables" if ip_version == 4 else "ip6tables"
    variants = (v for v in (f"{family}-nft", f"{family}-legacy") if shutil.which(f"{v}-save"))
    texts = {v: namespace.output_of([f"{v}-save", *options]) for v in variants}
    return {variant: text for variant, text in texts.items() if "COMMIT" in text}


def firewall_counters(namespace: NodeNamespace, ip_version: int) -> dict[str, int]:
    """Return how many packets each rule of iptables has matched. A chain's policy is a rule too."""
    counters: Counter[str] = Counter()
    for text in firewall_rules(namespace, ip_version, "--counters").values():
        table = ""
        for line in text.splitlines():
            if line.startswith("*"):
                table = "" if line == "*filter" else f"-t {line[1:]} "
            elif rule := re.fullmatch(r"\[(\d+):\d+\] (.*)", line):  # [PACKETS:BYTES] -A CHAIN ...
                counters[table + rule[2]] += int(rule[1])
            elif policy := re.fullmatch(r":(\S+) DROP \[(\d+):\d+\]", line):
                counters[f"{table}-P {policy[1]} DROP"] += int(policy[2])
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
        for entry in ip_json(namespace, "-statistics", "neighbour")
    ]
