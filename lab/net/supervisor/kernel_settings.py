"""This module has a node's kernel settings: sysctls, `ip -batch` lines and ethtool commands."""

from lab.topology.model import Node
from router.linux.kernel_export import PROTOCOL_NAMES

COMMON_SYSCTLS = {
    "ipv6/conf/all/disable_ipv6": 1,
    "ipv6/conf/default/disable_ipv6": 1,
    "ipv6/conf/all/keep_addr_on_down": 1,  # An IPv4 address also stays when its link goes down.
    # A new namespace inherits these from the machine, so they could have any value.
    "ipv4/ip_forward": 0,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/all/send_redirects": 0,
    "ipv4/conf/default/send_redirects": 0,
    "ipv4/icmp_ratelimit": 0,  # Otherwise a second traceroute in a row would show stars.
    "bridge/bridge-nf-call-iptables": 0,
}
IPV6_SYSCTLS = {
    # Duplicate address detection would keep each new address unusable for a second.
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/all/disable_ipv6": 0,
    "ipv6/icmp/ratelimit": 0,
}
"""Every Linux node gets these, before it has interfaces, if the topology has an IPv6 address."""

# These settings turn a node's IP stack off, so that only its router answers. The kernel keeps its
# addresses, so programs can read them. But routing rules drop every packet that arrives on a link.
# Emptying the local routing table would not do, because the kernel fills it again when a link goes
# down and up. Linux answers an ARP probe (a request from 0.0.0.0) without looking for a route, so
# the rules do not stop that. The value 8 of arp_ignore does: it means "answer no ARP request".
STACK_OFF_SYSCTLS = {
    "ipv4/ip_forward": 0,
    "ipv4/conf/all/arp_ignore": 8,
    "ipv6/conf/all/forwarding": 0,
}
# Linux tries the rules in the order of `pref`; see ip-rule(8). `iif lo` matches the packets that
# the node's own programs send.
STACK_OFF_RULES = [
    "rule add pref 1 iif lo lookup local",  # Programs can reach the node's own addresses,
    "rule add pref 3 iif lo unreachable",  # but no others.
    "rule add pref 4 blackhole",  # Every other packet is dropped.
    "rule del pref 0",  # This is Linux's own rule, which delivers packets to the node's addresses.
]
STACK_ON_RULES = [
    "rule add pref 0 lookup local",
    "rule del pref 1",
    "rule del pref 3",
    "rule del pref 4",
]
LOCAL_OUTPUT_RULE = "rule add pref 2 iif lo lookup main"
"""This rule lets programs such as traceroute send from the node of the lab's own router. That
router copies its routes into the main table."""
FLUSH_LEARNED_ROUTES = [f"route flush proto {protocol}" for protocol in PROTOCOL_NAMES]
FLUSH_STATIC_AND_ARP = ["route flush proto static", "neigh flush all nud all"]


def forwarding_sysctls(node: Node) -> dict[str, int]:
    """Return the sysctls that make Linux a router.

    Linux then answers ARP only for the addresses of the ingress interface, and its ARP entries
    expire within 30 s. It sends at most 1,000 ICMP errors a second, which is the default in all but
    the newest kernels.
    """
    limits = {"ipv4/icmp_msgs_per_sec": 1000, "ipv4/icmp_msgs_burst": 50}
    ageing = {f"ipv4/neigh/{i.name}/base_reachable_time_ms": 10_000 for i in node.interfaces}
    forwarding = {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1}
    return {**forwarding, "ipv4/conf/all/arp_ignore": 1, **ageing, **limits}


def offloads_off_command(interface: str) -> list[str]:
    """Return the command that turns an interface's offloads off.

    With offloads on, a raw socket receives 64 KB frames, and checksums that are not filled in.
    """
    kinds = ("tx", "rx", "tso", "gso", "gro")
    return ["ethtool", "-K", interface, *(word for kind in kinds for word in (kind, "off"))]


def rare_offloads_off_command(interface: str) -> list[str]:
    """Return the command that turns off those offloads that the lab's own router cannot handle.

    The router learns of an offload from the vnet_hdr, a header that Linux puts in front of a frame
    (see router/wire/offload.py). Only two kinds can be described there on every kernel: plain TCP
    super-frames and the Internet checksum. The sender must do the other work itself.
    """
    kinds = ["udp", "udp_tnl", "udp_tnl-csum", "gre", "gre-csum", "ipxip4", "ipxip6", "sctp"]
    names = [*(f"tx-{kind}-segmentation" for kind in kinds), "tx-gso-list", "tx-checksum-sctp"]
    return ["ethtool", "-K", interface, *(word for name in names for word in (name, "off"))]


def route_commands(node: Node, interfaces: set[str]) -> list[str]:
    """Return the `ip -batch` lines that add the node's routes through these interfaces.

    Linux deletes such routes when their interface goes down.
    """
    lines = []
    # If two routes have the same prefix and metric, the first must win. So it is added last, and
    # replaces the other.
    for route in reversed(node.routes):
        if route.refusal or node.interfaces[route.interface].name in interfaces:
            on_link = " onlink" if route.gateway else ""
            metric = min(1 + route.metric, 0xFFFFFFFF)  # Metric 0 is for connected routes.
            route_text = f"{route.as_ip_route(node)}{on_link} proto static metric {metric}"
            lines.append(f"route replace {route_text}")
    subnets = [a.network for i in node.interfaces if i.name in interfaces for a in i.addresses]
    gateways = [gateway for gateway in (node.gateway, *node.backup_gateways) if gateway]
    for rank, gateway in enumerate(gateways):
        if any(gateway in subnet for subnet in subnets):
            lines.append(f"route replace default via {gateway} metric {100 * rank}")
    for ipv6_route in reversed(node.ipv6_routes):
        if ipv6_route.refusal or node.interfaces[ipv6_route.interface].name in interfaces:
            lines.append(f"route replace {ipv6_route.as_ip_route(node)} proto static")
    return lines
