"""These checks test routes whose next hop is a gateway, and not the destination itself.

The standard table of `sr` has no such route, so it hides these mistakes. Each route here is a /32,
so that a mistake with masks does not fail these checks.
"""

from functools import partial

from lab.check.definition import check
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.arp import expect_arp_request
from lab.check.kinds.ipv4.checks.steps import expect_forwarded, is_arp_request_on, is_copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour

_REFERENCE = "RFC 1812 5.2.4.3"


def add_host_behind(bench: Bench, gateway: Neighbour) -> str:
    """Add a /32 route through the gateway, and return its address."""
    address = bench.address_in(bench.unused_network())
    bench.add_route(f"{address}/32", gateway)
    return address


def _forwards_to_neighbour(bench: Bench, source: Neighbour, target: Neighbour) -> bool:
    """Send a packet to the address of `target` itself, and return whether it is forwarded."""
    packet = bench.simple_packet(source, target.ip)
    bench.send(source, packet, "for comparison: this packet needs no gateway")
    return bool(bench.poll(is_copy_of(packet)))


@check(_REFERENCE, cold=True)
def gateway(bench: Bench) -> None:
    """The router uses ARP for the route's gateway, and sends the packet to that gateway."""
    a, b, c = bench.three_neighbours()
    target = add_host_behind(bench, b)
    # If the ARP queue or the ARP cache fails even without a gateway, other checks report that.
    queue_works = _forwards_to_neighbour(bench, a, c)
    c.answers_arp = False
    cache_works = _forwards_to_neighbour(bench, a, c)

    cause = "the destination is not on this link, so the next hop is the route's gateway"
    packet = bench.simple_packet(a, target)
    bench.send(a, packet)
    expect_arp_request(bench, b).compare({"ARP.pdst": b.ip}, cause)
    # Test the gateway with whichever of the two works. If neither works, this step fails the check.
    if queue_works or not cache_works:
        bench.expect("the packet, forwarded", is_copy_of(packet), on=b, cause=cause)
    if cache_works:
        bench.take(is_arp_request_on(b))
        b.answers_arp = False
        cause = "in the ARP cache too, look for the gateway's address and not for the destination"
        expect_forwarded(bench, a, b, bench.simple_packet(a, target), cause=cause)


def _is_icmp_or_arp_for(address: str, frame: Frame) -> bool:
    return frame.icmp_type is not None or (frame.is_arp and frame.field("ARP.pdst") == address)


@check(_REFERENCE)
def gateway_replies(bench: Bench) -> None:
    """The router sends its own ICMP for a host behind a gateway to that gateway."""
    a = bench.neighbours[0]
    source = add_host_behind(bench, a)
    has_no_route = bench.address_in(bench.unused_network())
    cause = "route the router's own packets like any other packet; they may need a gateway too"
    is_answer = partial(_is_icmp_or_arp_for, source)
    has_answered = False
    for packet in (bench.ping(source, a.router_ip), bench.simple_packet(source, has_no_route)):
        bench.send(a, packet)
        # One answer is enough. Other checks test that the router answers each kind of packet.
        if answer := bench.poll(is_answer):
            bench.log.note_frame(answer, to_router=False)
            answer.compare({"ARP.pdst": a.ip} if answer.is_arp else {"Ether.dst": a.mac}, cause)
            has_answered = True
    if not has_answered:
        bench.expect("an echo reply or net unreachable", is_answer, within=0, cause=cause)
