"""Settings for the kernel of one node. Each function gives lines for `ip -batch`, or sysctls."""

from lab.topology.model import Node
from router.wire.address import format_ip

EVERY_NODE = {
    "ipv6/conf/all/disable_ipv6": 1,
    "ipv6/conf/default/disable_ipv6": 1,
    # A new namespace inherits these from the machine, whatever they are there.
    "ipv4/ip_forward": 0,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/all/send_redirects": 0,
    "ipv4/conf/default/send_redirects": 0,
    "ipv4/icmp_ratelimit": 0,  # or a second traceroute in a row shows stars
    "bridge/bridge-nf-call-iptables": 0,
}

# A silent kernel keeps its addresses, where programs can read them, but has no route for
# anything that comes from a wire. Unlike an emptied local table, that survives a link's
# going down and up. arp_ignore covers the one ARP request that needs no route, the probe.
SILENT = {"ipv4/ip_forward": 0, "ipv4/conf/all/arp_ignore": 8}
SILENCE = ["rule add pref 1 iif lo lookup local", "rule add pref 2 unreachable", "rule del pref 0"]

UNSILENCE = ["rule add pref 0 lookup local", "rule del pref 1", "rule del pref 2"]
FORGET = ["route flush proto static", "neigh flush all nud all"]


def forwarding(node: Node) -> dict[str, int]:
    """Linux as a router that answers ARP for one interface, and ages entries within 30 s."""
    ageing = {f"ipv4/neigh/{i.name}/base_reachable_time_ms": 10_000 for i in node.interfaces}
    return {"ipv4/ip_forward": 1, "ipv4/conf/all/arp_ignore": 1, **ageing}


def offloads_off(interface: str) -> list[str]:
    """With offloads on, a raw socket gets 64 KB frames and checksums that are not filled in."""
    return [
        "ethtool",
        "-K",
        interface,
        "tx",
        "off",
        "rx",
        "off",
        "tso",
        "off",
        "gso",
        "off",
        "gro",
        "off",
    ]


def routes(node: Node, interfaces: set[str]) -> list[str]:
    """The node's routes through these interfaces. Linux forgets them when one goes down."""
    lines = []
    for route in node.routes:
        name = node.interfaces[route.interface].name
        if name in interfaces:
            via = f"via {format_ip(route.gateway)} onlink" if route.gateway else ""
            lines.append(f"route replace {route.prefix} {via} dev {name} proto static metric 1")
    for interface in node.interfaces:
        if (
            interface.name in interfaces
            and node.gateway
            and interface.address
            and node.gateway in interface.address.network
        ):
            lines.append(f"route replace default via {node.gateway}")
    return lines
