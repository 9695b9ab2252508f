"""Next hops that are not the destination. The standard table of `sr` has none, and so hides
these mistakes. The routes here are for one address, so that no mistake with masks shows."""

from functools import partial

from lab.check.definition import check
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.arp import expect_arp_request
from lab.check.kinds.ipv4.checks.steps import expect_forwarded, is_arp_request_on, is_copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour

_REFERENCE = "RFC 1812 5.2.4.3"


def add_host_behind(bench: Bench, gateway: Neighbour) -> str:
    address = bench.address_in(bench.unused_network())
    bench.add_route(f"{address}/32", gateway)
    return address


def _reaches(bench: Bench, source: Neighbour, target: Neighbour) -> bool:
    packet = bench.simple_packet(source, target.ip)
    bench.send(source, packet, "to compare: it needs no gateway")
    return bool(bench.poll(is_copy_of(packet)))


@check(_REFERENCE, cold=True)
def gateway(bench: Bench) -> None:
    """Sends a packet to its route's gateway, and asks ARP for that, not for the destination."""
    a, b, c = bench.three_neighbours()
    target = add_host_behind(bench, b)
    # A queue or a cache that fails even without a gateway is for other checks.
    has_queue = _reaches(bench, a, c)
    c.answers_arp = False
    has_cache = _reaches(bench, a, c)
    cause = "the destination is not on this link; the next hop is the route's gateway"
    packet = bench.simple_packet(a, target)
    bench.send(a, packet)
    expect_arp_request(bench, b).compare({"ARP.pdst": b.ip}, cause)
    if has_queue or not has_cache:
        bench.expect("the packet, forwarded", is_copy_of(packet), on=b, cause=cause)
    if has_cache:
        bench.take(is_arp_request_on(b))
        b.answers_arp = False
        cause = "the address to look for in the ARP cache is the gateway's too"
        expect_forwarded(bench, a, b, bench.simple_packet(a, target), cause=cause)


def _is_icmp_or_asks_for(address: str, frame: Frame) -> bool:
    return frame.icmp_type is not None or (frame.is_arp and frame.field("ARP.pdst") == address)


@check(_REFERENCE)
def gateway_replies(bench: Bench) -> None:
    """Its own ICMP for a machine beyond a gateway goes to that gateway."""
    a = bench.neighbours[0]
    source, nowhere = add_host_behind(bench, a), bench.address_in(bench.unused_network())
    cause = "the router's own packets are routed like any other, and may need a gateway"
    match, answers = partial(_is_icmp_or_asks_for, source), []
    for packet in (bench.ping(source, a.router_ip), bench.simple_packet(source, nowhere)):
        bench.send(a, packet)
        if answer := bench.poll(match):  # whether each gets one at all is for other checks
            bench.log.note_frame(answer, False)
            answer.compare({"ARP.pdst": a.ip} if answer.is_arp else {"Ether.dst": a.mac}, cause)
            answers.append(answer)
    if not answers:
        bench.expect("an echo reply or net unreachable", match, within=0, cause=cause)
