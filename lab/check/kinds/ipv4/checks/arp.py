"""ARP: requests and replies, the cache, and the packets that wait."""

from functools import partial

from lab.check.definition import check
from lab.check.harness.failure import Failure, MissingFrame
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import (
    HOST_UNREACHABLE,
    as_frame,
    expect_error,
    expect_forwarded,
    is_arp_request_on,
    is_copy_of,
    is_error,
)
from lab.check.kinds.ipv4.frame import ETHERTYPE_ARP, ETHERTYPE_IPV4, Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour
from lab.check.kinds.ipv4.quirks import Quirk

_ETHERNET_AND_IPV4 = {
    "Ether.type": ETHERTYPE_ARP,
    "ARP.hwtype": 1,
    "ARP.ptype": ETHERTYPE_IPV4,
    "ARP.hwlen": 6,
    "ARP.plen": 4,
}
REFRESH_WITHIN = 30
_SLOW_ARP_TIMEOUT_SECONDS = 12


def _is_answer(frame: Frame) -> bool:
    """Any ARP frame but a broadcast request or announcement."""
    broadcast = frame.data[:6] == b"\xff" * 6
    return frame.normalized.is_arp and not (
        broadcast and (frame.data[20:22] == b"\0\1" or frame.data[28:32] == frame.data[38:42])
    )


def _asks_elsewhere_for(neighbour: Neighbour, frame: Frame) -> bool:
    wanted = {"ARP.op": 1, "ARP.pdst": neighbour.ip}
    return frame.is_arp and frame.interface != neighbour.interface and frame.matches(wanted)


def expect_arp_request(bench: Bench, neighbour: Neighbour, within: float = 0.5) -> Frame:
    cause = "a packet for a next hop whose MAC is unknown must wait while the router asks for it"
    return bench.expect("an ARP request", is_arp_request_on(neighbour), within=within, cause=cause)


def _await_any_request(bench: Bench, neighbour: Neighbour) -> Frame:
    """For checks of the queue, one that is malformed or on another link will do."""
    try:
        return expect_arp_request(bench, neighbour)
    except MissingFrame:
        for frame in bench.take(lambda frame: frame.normalized.is_arp):
            return frame
        raise


def compare_request(request: Frame, n: Neighbour) -> None:
    sender = {"ARP.hwsrc": n.router_mac, "ARP.psrc": n.router_ip}
    request.compare(
        {
            "Ether.dst": BROADCAST,
            "Ether.src": n.router_mac,
            **_ETHERNET_AND_IPV4,
            "ARP.op": 1,
            **sender,
            "ARP.pdst": n.ip,
        },
        "a request is broadcast, and its sender is the interface that it leaves by",
    )


def _asked(request: Frame, neighbour: Neighbour) -> str:
    """The address to answer for: the one that was asked, if the neighbour can stand for it."""
    asked = str(request.field("ARP.pdst"))
    is_beyond = neighbour.beyond and asked in map(str, neighbour.beyond.hosts())
    return asked if is_beyond else neighbour.ip


def _answer_at_last(bench: Bench, neighbour: Neighbour) -> bool:
    """Once every packet is waiting, send one reply, which must do for them all. Return whether
    the router has asked more than once."""
    _await_any_request(bench, neighbour)
    further = bench.take(is_arp_request_on(neighbour))
    neighbour.answers_arp = True
    bench.send(neighbour, neighbour.arp_reply())
    return bool(further)


@check("RFC 826, Packet Reception", cold=True)
def arp_reply(bench: Bench) -> None:
    """Answers an ARP request on each interface."""
    for n in bench.neighbours:
        bench.send(n, n.arp_request(n.router_ip))
        reply = bench.expect(
            "an ARP reply",
            _is_answer,
            on=n,
            cause="requests come to the broadcast MAC, with opcode 1 in network byte order",
        )
        sender = {"ARP.hwsrc": n.router_mac, "ARP.psrc": n.router_ip}
        target = {"ARP.hwdst": n.mac, "ARP.pdst": n.ip}
        reply.compare(
            {
                "Ether.dst": n.mac,
                "Ether.src": n.router_mac,
                **_ETHERNET_AND_IPV4,
                "ARP.op": 2,
                **sender,
                **target,
            },
            "in a reply the sender is the interface that was asked, "
            "and the target is whoever asked",
        )
        bench.take(_is_answer)  # a second reply harms nobody


@check("RFC 826, Packet Generation", cold=True)
def arp_request(bench: Bench) -> None:
    """Broadcasts a well-formed ARP request for an unknown neighbour."""
    a, b, c = bench.three_neighbours()
    for n in (b, c):
        bench.send(a, bench.simple_packet(a, n.ip))
        compare_request(expect_arp_request(bench, n), n)
        bench.expect_nothing(
            f"a request for {n.ip} on a link where that address is not",
            partial(_asks_elsewhere_for, n),
            "a request leaves by the route's interface only",
        )


@check("RFC 1812 5.2.4.3 and 5.2.1.2, step 10", cold=True)
def arp_next_hop(bench: Bench) -> None:
    """Resolves the route's next hop, not the packet's destination."""
    a, b, _ = bench.three_neighbours()
    packet = bench.simple_packet(a, b)
    bench.send(a, packet)
    request = expect_arp_request(bench, b)
    if request.field("ARP.pdst") == packet.dst:
        request.compare(
            {"ARP.pdst": b.ip}, "the destination is not on this link; ask for the route's next hop"
        )
    bench.settle()
    expect_forwarded(bench, a, b)


@check("RFC 1122 2.3.2.1")
def arp_cache(bench: Bench) -> None:
    """Remembers each neighbour's MAC, and does not ask again for every packet."""
    a, b, _ = bench.three_neighbours()
    bench.static_arp = False
    neighbours = [b, bench.add_neighbour(b), bench.add_neighbour(b)]
    targets = [(n, bench.address_in(n.beyond)) for n in neighbours] * 4
    for target, address in targets:
        expect_forwarded(bench, a, target, bench.simple_packet(a, address)).compare(
            {"Ether.dst": target.mac}, "the cache must keep one entry for each next hop's address"
        )
    requests = bench.take(is_arp_request_on(b))
    if len(requests) > len(targets) // 2:  # a few are fine: entries may be refreshed at any time
        raise Failure(
            f"{len(targets)} packets for 3 known neighbours caused {len(requests)} ARP requests",
            "a reply is kept, and found again by the next hop's address",
        )


@check("RFC 1812 3.3.2; this check asks for more, a queue of three", cold=True)
def arp_queue(bench: Bench) -> None:
    """Keeps packets while it waits for an ARP reply, then sends them all."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    packets = [bench.simple_packet(a, b.ip, size) for size in (300, 90, 700)]
    for packet in packets:
        bench.send(a, packet)
    asked_again = _answer_at_last(bench, b)
    for packet in packets:
        frame = bench.expect(
            "a packet that waited",
            is_copy_of(packet),
            on=b,
            cause="queue a copy of every packet, with its length, "
            "and send them all when the reply comes",
        )
        fields = {"Ether.dst": b.mac, "Ether.src": b.router_mac, "IP.body": as_frame(packet).body}
        frame.compare(
            fields,
            "a packet that waited needs its own length and a new Ethernet header, like any other",
        )
        frame.compare(
            {
                "IP.ttl": expect_forwarded(
                    bench, a, b, bench.simple_packet(a, b.ip, ttl=packet.ttl)
                ).field("IP.ttl")
            },
            "the TTL of a packet that waited must be lowered exactly once",
        )
    if asked_again:
        copies = [is_copy_of(packet) for packet in packets]
        bench.take(lambda frame: frame.is_ip)
        bench.send(b, b.arp_reply(), "for the second request")
        expect_forwarded(bench, a, b, bench.simple_packet(a, b.ip))
        bench.expect_nothing(
            "a waiting packet again on a second reply",
            lambda frame: any(is_copy(frame) for is_copy in copies),
            "take a packet out of the queue when it is sent",
        )


@check("RFC 1122 2.3.2.2", cold=True)
def arp_queue_neighbours(bench: Bench) -> None:
    """A reply releases only the packets that waited for that neighbour."""
    a, b, _ = bench.three_neighbours()
    other = bench.add_neighbour(b)
    waiting = []
    for n in (b, other):
        n.answers_arp = False
        packet = bench.simple_packet(a, n)
        bench.send(a, packet)
        waiting.append((n, packet, _await_any_request(bench, n)))
    cause = (
        "on a reply, send only the packets whose next hop is its sender, and keep all the others"
    )
    for n, packet, request in reversed(waiting):
        bench.expect_nothing("a packet whose next hop has not answered", is_copy_of(packet), cause)
        bench.send(n, n.arp_reply(_asked(request, n)))
        bench.expect(f"the packet that waited for {n.ip}", is_copy_of(packet), on=n, cause=cause)


@check("RFC 1812 3.3.2; this check asks for more, three in order", cold=True)
def arp_queue_order(bench: Bench) -> None:
    """Packets that waited leave in the order in which they came."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    packets = [bench.simple_packet(a, b.ip) for _ in range(3)]
    for packet in packets:
        bench.send(a, packet)
    _answer_at_last(bench, b)
    copies = [is_copy_of(packet) for packet in packets]
    came = [
        bench.expect("a packet that waited", lambda f: any(m(f) for m in copies)) for _ in copies
    ]
    if not all(match(frame) for match, frame in zip(copies, came, strict=True)):
        raise Failure(
            "the packets left in another order than they came",
            "the queue must be first in, first out",
        )


@check("RFC 826, Packet Reception", cold=True)
def arp_only_own_address(bench: Bench) -> None:
    """Answers ARP only for the address of the interface that was asked."""
    a, b, _ = bench.three_neighbours()
    for address in (bench.add_neighbour(a).ip, b.router_ip):
        bench.send(a, a.arp_request(address))
        early = bench.take(_is_answer)
        bench.send(a, a.arp_request(a.router_ip))
        bench.expect("an ARP reply", _is_answer)
        late = [f for f in bench.take(_is_answer) if not f.matches({"ARP.psrc": a.router_ip})]
        if not (extra := early + late):
            continue
        bench.log.note_frame(extra[0], False, f"in answer to the request for {address}")
        rule = "only a request for the address of the receiving interface is answered"
        if address == b.router_ip and bench.has_quirk(Quirk.ARP_FOR_EVERY_INTERFACE):
            bench.advise("answers ARP on one interface for the address of another", rule)
        else:
            whose = "another of its interfaces" if address == b.router_ip else "another machine"
            raise Failure(f"the router answers ARP for the address of {whose}, {address}", rule)


@check("RFC 826, Packet Reception")
def arp_update(bench: Bench) -> None:
    """Takes a known neighbour's new MAC from any ARP packet."""
    a, b, _ = bench.three_neighbours()
    expect_forwarded(bench, a, b)
    b.mac = (b"\x02" + bench.random.randbytes(5)).hex(":")
    bench.send(b, b.arp_request(b.ip), f"announcing the new MAC {b.mac}")
    bench.settle()
    expect_forwarded(bench, a, b).compare(
        {"Ether.dst": b.mac},
        "a sender that is in the cache is updated before the target is looked at",
    )


@check("RFC 1122 2.3.2.1 limits the rate; this check also asks for a retry", cold=True)
def arp_retry(bench: Bench) -> None:
    """Repeats an unanswered request once a second, not once for each packet."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    for _ in range(6):
        bench.send(a, bench.simple_packet(a, b))
    first = expect_arp_request(bench, b)
    second = bench.expect(
        "the request again",
        is_arp_request_on(b),
        within=2.5,
        cause="a lost request must be repeated by a timer",
    )
    if second.time - first.time < 0.5:
        raise Failure(
            f"two requests came {second.time - first.time:.3f} s apart",
            "ask once for each next hop, and queue the later packets",
        )


@check("RFC 1812 3.3.2 and 5.2.7.1")
def host_unreachable(bench: Bench) -> None:
    """Gives up on a silent neighbour within 8 s, or 12 s in `sr`, with host unreachable."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    bench.send(a, bench.simple_packet(a, b))
    expect_error(
        bench,
        a,
        HOST_UNREACHABLE,
        within=_SLOW_ARP_TIMEOUT_SECONDS if bench.has_quirk(Quirk.SLOW_ARP_TIMEOUT) else 8,
        cause="after the last request, send an error for at least one packet that waited",
    )


@check("The handout of `sr`, on ARP requests; Michigan's asks for seven", cold=True)
def arp_attempts(bench: Bench) -> None:
    """Asks a silent neighbour five times, about a second apart, and then stops."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    for _ in range(3):
        bench.send(a, bench.simple_packet(a, b))
    requests = [expect_arp_request(bench, b)]
    while len(requests) <= 7 and (request := bench.poll(is_arp_request_on(b), within=2)):
        bench.log.note_frame(request, False)
        requests.append(request)
    cause = "send one request a second for each next hop, five in all, however many packets wait"
    if len(requests) == 1:
        raise MissingFrame("the router asked a silent neighbour only once", cause)
    if not 5 <= len(requests) <= 7:
        times = "more than 7 times" if len(requests) > 7 else f"{len(requests)} times"
        raise Failure(f"the router asked a silent neighbour {times}", cause)
    if (seconds := requests[-1].time - requests[0].time) < 2.9:
        raise Failure(f"the router sent all its requests within {seconds:.1f} s", cause)


@check("The handout of `sr`, on ARP requests")
def host_unreachable_each(bench: Bench) -> None:
    """When it gives up on a neighbour, the sender of each packet that waited is told."""
    a, b, c = bench.three_neighbours()
    b.answers_arp = False
    waiting = {n.ip: bench.simple_packet(n.ip, b) for n in (a, c)}
    for n in (a, c):
        bench.send(n, waiting[n.ip])
    cause = "go through the packets that waited, and send an error to the source of each"
    for within in (_SLOW_ARP_TIMEOUT_SECONDS, 1):
        error = bench.expect("ICMP host unreachable", is_error, within=within, cause=cause)
        if not waiting.pop(str(error.field("IP.dst")), None):
            told = f"{error.field('IP.dst')}, and none to {' or '.join(waiting)}"
            raise Failure(
                f"the router sent {'another' if within == 1 else 'an'} error to {told}", cause
            )


@check("RFC 1122 2.3.2.1 allows four ways; this check asks for unicast within 30 s")
def arp_refresh(bench: Bench) -> None:
    """Checks an entry in use again within 30 s, by unicast, and loses no packet over it."""
    a, b, _ = bench.three_neighbours()
    began = bench.clock.monotonic()
    while bench.clock.monotonic() < began + REFRESH_WITHIN + 1:
        expect_forwarded(bench, a, b, cause="keep using an entry while it is being refreshed")
        if request := bench.poll(is_arp_request_on(b), within=0.25):
            request.compare(
                {"Ether.dst": b.mac},
                "an entry in use is refreshed by a request to the MAC that it holds",
            )
            expect_forwarded(bench, a, b)
            return
    raise Failure(
        f"the neighbour was not asked again in {REFRESH_WITHIN} s",
        "an entry must age, or a replaced machine is never found",
    )
