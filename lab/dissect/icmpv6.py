"""This module describes ICMPv6 (RFC 4443), which includes neighbour discovery (RFC 4861).

Neighbour discovery does for IPv6 what ARP does for IPv4, so its lines use the same words.
"""

from collections.abc import Callable

from scapy.layers import inet6

from lab.dissect.message import first_few, with_facts

# The key is the type and the code.
_NAMES = {
    (1, 0): "no route",
    (1, 1): "prohibited",
    (1, 2): "beyond scope",
    (1, 3): "address unreachable",
    (1, 4): "port unreachable",
    (1, 5): "source address refused",
    (1, 6): "reject route",
    (2, 0): "packet too big",
    (3, 0): "time exceeded",
    (3, 1): "reassembly time exceeded",
    (4, 0): "bad header field",
    (4, 1): "unknown next header",
    (4, 2): "unknown option",
    (128, 0): "echo request",
    (129, 0): "echo reply",
    (130, 0): "multicast listener query",
    (131, 0): "multicast listener report",
    (132, 0): "multicast listener done",
    (133, 0): "router solicitation",
    (134, 0): "router advertisement",
    (135, 0): "neighbour solicitation",
    (136, 0): "neighbour advertisement",
    (137, 0): "redirect",
    (143, 0): "multicast listener report",
}


def describe_icmpv6(message: bytes) -> str:
    """Describe an ICMPv6 message by its name, and by its key facts if it has any."""
    icmp_type, code = message[:2]
    name = _NAMES.get((icmp_type, code), f"type {icmp_type} code {code}")
    facts = _FACTS[icmp_type](message) if icmp_type in _FACTS else []
    return with_facts(f"ICMPv6 {name}", facts)


def _too_big_facts(message: bytes) -> list[str]:
    error = inet6.ICMPv6PacketTooBig(message)
    return [f"MTU {error.mtu}"]


def _router_advertisement_facts(message: bytes) -> list[str]:
    advertisement = inet6.ICMPv6ND_RA(message)
    facts = []
    for option in advertisement.iterpayloads():
        if isinstance(option, inet6.ICMPv6NDOptPrefixInfo):
            facts.append(f"prefix {option.prefix}/{option.prefixlen}")
        elif isinstance(option, inet6.ICMPv6NDOptRDNSS):
            facts += [f"DNS {address}" for address in option.dns]
        elif isinstance(option, inet6.ICMPv6NDOptMTU):
            facts.append(f"MTU {option.mtu}")
    facts = first_few(facts)
    if advertisement.M:
        facts.append("addresses from DHCPv6")
    lifetime = advertisement.routerlifetime
    return [*facts, f"default router for {lifetime} s" if lifetime else "not a default router"]


def _neighbour_solicitation_facts(message: bytes) -> list[str]:
    solicitation = inet6.ICMPv6ND_NS(message)
    return [f"who has {solicitation.tgt}?"]


def _neighbour_advertisement_facts(message: bytes) -> list[str]:
    advertisement = inet6.ICMPv6ND_NA(message)
    option = advertisement.getlayer(inet6.ICMPv6NDOptDstLLAddr)
    if option is None:  # The answer to a unicast solicitation need not repeat the MAC.
        return [f"{advertisement.tgt} is here"]
    return [f"{advertisement.tgt} is at {option.lladdr}"]


def _redirect_facts(message: bytes) -> list[str]:
    redirect = inet6.ICMPv6ND_Redirect(message)
    return [f"reach {redirect.dst} via {redirect.tgt}"]


_FACTS: dict[int, Callable[[bytes], list[str]]] = {
    2: _too_big_facts,
    134: _router_advertisement_facts,
    135: _neighbour_solicitation_facts,
    136: _neighbour_advertisement_facts,
    137: _redirect_facts,
}
