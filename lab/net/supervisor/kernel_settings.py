"""Settings for the kernel of one node. Each function gives lines for `ip -batch`, or sysctls."""

from lab.topology.model import Node
from router.linux.kernel_export import PROTOCOL_NAMES

COMMON_SYSCTLS = {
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
STACK_OFF_SYSCTLS = {"ipv4/ip_forward": 0, "ipv4/conf/all/arp_ignore": 8}
_RULES = {1: "iif lo lookup local", 3: "iif lo unreachable", 4: "blackhole"}
STACK_OFF_RULES = [*(f"rule add pref {n} {rule}" for n, rule in _RULES.items()), "rule del pref 0"]
STACK_ON_RULES = ["rule add pref 0 lookup local", *(f"rule del pref {n}" for n in _RULES)]
LOCAL_OUTPUT_RULE = "rule add pref 2 iif lo lookup main"
"""Beside our router, which keeps its routes in that table for traceroute and the like."""
FLUSH_LEARNED_ROUTES = [f"route flush proto {protocol}" for protocol in PROTOCOL_NAMES]
FLUSH_STATIC_AND_ARP = ["route flush proto static", "neigh flush all nud all"]


def forwarding_sysctls(node: Node) -> dict[str, int]:
    """Linux as a router that answers ARP for one interface, ages entries within 30 s, and sends
    1,000 errors a second at most. That was the default until the newest kernels."""
    limits = {"ipv4/icmp_msgs_per_sec": 1000, "ipv4/icmp_msgs_burst": 50}
    ageing = {f"ipv4/neigh/{i.name}/base_reachable_time_ms": 10_000 for i in node.interfaces}
    return {"ipv4/ip_forward": 1, "ipv4/conf/all/arp_ignore": 1, **ageing, **limits}


def offloads_off_command(interface: str) -> list[str]:
    """With offloads on, a raw socket gets 64 KB frames and checksums that are not filled in."""
    kinds = ("tx", "rx", "tso", "gso", "gro")
    return ["ethtool", "-K", interface, *(word for kind in kinds for word in (kind, "off"))]


def rare_offloads_off_command(interface: str) -> list[str]:
    """Of all that a veth offers, the header that our router gets can describe only plain TCP's
    super-frames, on every kernel, and the Internet checksum. The sender must do the rest."""
    kinds = ["udp", "udp_tnl", "udp_tnl-csum", "gre", "gre-csum", "ipxip4", "ipxip6", "sctp"]
    names = [*(f"tx-{kind}-segmentation" for kind in kinds), "tx-gso-list", "tx-checksum-sctp"]
    return ["ethtool", "-K", interface, *(word for name in names for word in (name, "off"))]


def route_commands(node: Node, interfaces: set[str]) -> list[str]:
    """The node's routes through these interfaces. Linux forgets them when one goes down."""
    lines = []
    for route in reversed(node.routes):  # of two with one metric, the first must win
        if route.refusal or node.interfaces[route.interface].name in interfaces:
            on_link = " onlink" if route.gateway else ""
            metric = min(1 + route.metric, 0xFFFFFFFF)  # a connected route has 0
            written = f"{route.as_ip_route(node)}{on_link} proto static metric {metric}"
            lines.append(f"route replace {written}")
    subnets = [a.network for i in node.interfaces if i.name in interfaces for a in i.addresses]
    for rank, gateway in enumerate(filter(None, (node.gateway, *node.backup_gateways))):
        if any(gateway in subnet for subnet in subnets):
            lines.append(f"route replace default via {gateway} metric {100 * rank}")
    return lines
