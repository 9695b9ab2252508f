"""These checks test ARP: requests, replies, the cache, and the queue of packets that wait."""

from functools import partial

from lab.check.definition import check
from lab.check.harness.failure import Failure, MissingFrame
from lab.check.kinds.ipv4 import layout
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
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour, random_mac
from lab.check.kinds.ipv4.quirks import Quirk

_ETHERNET_AND_IPV4 = {
    "Ether.type": ETHERTYPE_ARP,
    "ARP.hwtype": 1,
    "ARP.ptype": ETHERTYPE_IPV4,
    "ARP.hwlen": 6,
    "ARP.plen": 4,
}
_OPCODE_REQUEST, _OPCODE_REPLY = 1, 2
REFRESH_WITHIN = 30
"""A router must refresh a cache entry that is in use within this many seconds."""
_ARP_TIMEOUT_SECONDS = 8
_SLOW_ARP_TIMEOUT_SECONDS = 12
_MIN_ATTEMPTS, _MAX_ATTEMPTS = 5, 7
"""The handout of `sr` asks for five ARP requests, and Michigan's version of it asks for seven."""


def _is_arp_reply(frame: Frame) -> bool:
    """Return whether this is any ARP frame except a broadcast request or announcement."""
    data = frame.data
    is_broadcast = data[layout.ETH_DESTINATION] == layout.BROADCAST_MAC
    is_request = data[layout.ARP_OPCODE] == layout.ARP_REQUEST
    is_announcement = data[layout.ARP_SENDER_IP] == data[layout.ARP_TARGET_IP]
    return frame.normalized.is_arp and not (is_broadcast and (is_request or is_announcement))


def _is_request_on_wrong_link(neighbour: Neighbour, frame: Frame) -> bool:
    request = {"ARP.op": _OPCODE_REQUEST, "ARP.pdst": neighbour.ip}
    return frame.is_arp and frame.interface != neighbour.interface and frame.matches(request)


def expect_arp_request(bench: Bench, neighbour: Neighbour, within: float = 0.5) -> Frame:
    """Wait for an ARP request on a neighbour's link, and return it."""
    cause = "if the next hop's MAC is unknown, queue the packet and send an ARP request"
    return bench.expect("an ARP request", is_arp_request_on(neighbour), within=within, cause=cause)


def _expect_any_request(bench: Bench, neighbour: Neighbour) -> Frame:
    """Wait for an ARP request, but accept one that is malformed or on the wrong link.

    The checks of the queue use this, because other checks test the request itself.
    """
    try:
        return expect_arp_request(bench, neighbour)
    except MissingFrame:
        if arp_frames := bench.take(lambda frame: frame.normalized.is_arp):
            return arp_frames[0]
        raise


def compare_request(request: Frame, neighbour: Neighbour) -> None:
    """Fail unless the frame is a correct ARP request for the neighbour's address."""
    expected = {
        "Ether.dst": BROADCAST,
        "Ether.src": neighbour.router_mac,
        **_ETHERNET_AND_IPV4,
        "ARP.op": _OPCODE_REQUEST,
        "ARP.hwsrc": neighbour.router_mac,
        "ARP.psrc": neighbour.router_ip,
        "ARP.pdst": neighbour.ip,
    }
    request.compare(
        expected, "broadcast an ARP request, with the egress interface's MAC and address as sender"
    )


def _address_for_reply(request: Frame, neighbour: Neighbour) -> str:
    """Return the address for which the neighbour answers a request: normally its own address.

    A router may wrongly ask for a destination behind the neighbour. The neighbour then answers for
    that destination, so that this mistake does not also fail a check of the queue.
    """
    requested = str(request.field("ARP.pdst"))
    is_behind = neighbour.beyond and requested in map(str, neighbour.beyond.hosts())
    return requested if is_behind else neighbour.ip


def _send_late_reply(bench: Bench, neighbour: Neighbour) -> bool:
    """Send one ARP reply, which must release all the packets that are in the queue.

    Return whether the router has sent more than one request.
    """
    _expect_any_request(bench, neighbour)
    more_requests = bench.take(is_arp_request_on(neighbour))
    neighbour.answers_arp = True
    bench.send(neighbour, neighbour.arp_reply())
    return bool(more_requests)


@check("RFC 826, Packet Reception", cold=True)
def arp_reply(bench: Bench) -> None:
    """The router answers an ARP request on each interface."""
    for neighbour in bench.neighbours:
        bench.send(neighbour, neighbour.arp_request(neighbour.router_ip))
        cause = "an ARP request is sent to the broadcast MAC, with opcode 1 in network byte order"
        reply = bench.expect("an ARP reply", _is_arp_reply, on=neighbour, cause=cause)
        expected = {
            "Ether.dst": neighbour.mac,
            "Ether.src": neighbour.router_mac,
            **_ETHERNET_AND_IPV4,
            "ARP.op": _OPCODE_REPLY,
            "ARP.hwsrc": neighbour.router_mac,
            "ARP.psrc": neighbour.router_ip,
            "ARP.hwdst": neighbour.mac,
            "ARP.pdst": neighbour.ip,
        }
        reply.compare(
            expected,
            "in an ARP reply, the sender is the interface that received the request, "
            "and the target is the machine that sent the request",
        )
        bench.take(_is_arp_reply)  # a second reply does no harm, so discard it


@check("RFC 826, Packet Generation", cold=True)
def arp_request(bench: Bench) -> None:
    """The router broadcasts a valid ARP request for an unknown neighbour."""
    a, b, c = bench.three_neighbours()
    for neighbour in (b, c):
        bench.send(a, bench.simple_packet(a, neighbour.ip))
        compare_request(expect_arp_request(bench, neighbour), neighbour)
        bench.expect_nothing(
            f"an ARP request for {neighbour.ip} on a link that does not have that address",
            partial(_is_request_on_wrong_link, neighbour),
            "send an ARP request only out of the route's interface",
        )


@check("RFC 1812 5.2.4.3 and 5.2.1.2, step 10", cold=True)
def arp_next_hop(bench: Bench) -> None:
    """The router uses ARP for the route's next hop, not for the packet's destination."""
    a, b, _ = bench.three_neighbours()
    packet = bench.simple_packet(a, b)
    bench.send(a, packet)
    request = expect_arp_request(bench, b)
    if request.field("ARP.pdst") == packet.dst:
        cause = "the destination is not on this link, so ask for the MAC of the route's next hop"
        request.compare({"ARP.pdst": b.ip}, cause)
    bench.settle()
    expect_forwarded(bench, a, b)


@check("RFC 1122 2.3.2.1")
def arp_cache(bench: Bench) -> None:
    """The router caches each neighbour's MAC, and does not ask again for every packet."""
    a, b, _ = bench.three_neighbours()
    # With a static ARP table, the router would need no cache.
    bench.static_arp = False
    neighbours = [b, bench.add_neighbour(b), bench.add_neighbour(b)]
    destinations = [(neighbour, bench.address_in(neighbour.beyond)) for neighbour in neighbours]
    rounds = 4
    for _ in range(rounds):
        for next_hop, address in destinations:
            frame = expect_forwarded(bench, a, next_hop, bench.simple_packet(a, address))
            cause = "the ARP cache must keep one entry for each next hop's address"
            frame.compare({"Ether.dst": next_hop.mac}, cause)
    packet_count = rounds * len(destinations)
    requests = bench.take(is_arp_request_on(b))
    # A few requests are allowed, because a router may refresh an entry at any time.
    if len(requests) > packet_count // 2:
        raise Failure(
            f"expected few or no ARP requests during {packet_count} packets for 3 known "
            f"neighbours, but the router sent {len(requests)}",
            "store each ARP reply in a cache, and look there for the next hop's address first",
        )


@check("RFC 1812 3.3.2; this check asks for more: a queue of three packets", cold=True)
def arp_queue(bench: Bench) -> None:
    """The router queues packets while it waits for an ARP reply, and then sends them all."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    packets = [bench.simple_packet(a, b.ip, size) for size in (300, 90, 700)]
    for packet in packets:
        bench.send(a, packet)
    asked_again = _send_late_reply(bench, b)

    for packet in packets:
        cause = "queue a copy of every packet with its length, and send them all on the ARP reply"
        frame = bench.expect("a queued packet", is_copy_of(packet), on=b, cause=cause)
        frame.compare(
            {"Ether.dst": b.mac, "Ether.src": b.router_mac, "IP.body": as_frame(packet).body},
            "a queued packet keeps its own length, and needs a new Ethernet header like any other",
        )
        # Another check tests the TTL itself. Here it need only match that of an unqueued packet.
        not_queued = expect_forwarded(bench, a, b, bench.simple_packet(a, b.ip, ttl=packet.ttl))
        frame.compare(
            {"IP.ttl": not_queued.field("IP.ttl")},
            "the TTL of a queued packet must be lowered exactly once",
        )

    if asked_again:
        matchers = [is_copy_of(packet) for packet in packets]
        bench.take(lambda frame: frame.is_ip)
        bench.send(b, b.arp_reply(), "the reply to the second request")
        expect_forwarded(bench, a, b, bench.simple_packet(a, b.ip))
        bench.expect_nothing(
            "a queued packet again after a second ARP reply",
            lambda frame: any(match(frame) for match in matchers),
            "remove a packet from the queue when you send it",
        )


@check("RFC 1122 2.3.2.2", cold=True)
def arp_queue_neighbours(bench: Bench) -> None:
    """An ARP reply releases only the packets that waited for that neighbour."""
    a, b, _ = bench.three_neighbours()
    other = bench.add_neighbour(b)
    queued = []
    for neighbour in (b, other):
        neighbour.answers_arp = False
        packet = bench.simple_packet(a, neighbour)
        bench.send(a, packet)
        queued.append((neighbour, packet, _expect_any_request(bench, neighbour)))

    cause = "on an ARP reply, send only the packets whose next hop sent it, and keep all the others"
    for neighbour, packet, request in reversed(queued):
        bench.expect_nothing("a packet whose next hop has not answered", is_copy_of(packet), cause)
        bench.send(neighbour, neighbour.arp_reply(_address_for_reply(request, neighbour)))
        what = f"the packet that waited for {neighbour.ip}"
        bench.expect(what, is_copy_of(packet), on=neighbour, cause=cause)


@check("RFC 1812 3.3.2; this check asks for more: three packets, in order", cold=True)
def arp_queue_order(bench: Bench) -> None:
    """The router sends queued packets in the order in which it received them."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    packets = [bench.simple_packet(a, b.ip) for _ in range(3)]
    for packet in packets:
        bench.send(a, packet)
    _send_late_reply(bench, b)
    matchers = [is_copy_of(packet) for packet in packets]

    def is_queued_packet(frame: Frame) -> bool:
        return any(match(frame) for match in matchers)

    frames = [bench.expect("a queued packet", is_queued_packet) for _ in packets]
    if not all(match(frame) for match, frame in zip(matchers, frames, strict=True)):
        raise Failure(
            "expected the queued packets in the order of their arrival, "
            "but the router sent them in another order",
            "the queue must be first in, first out",
        )


@check("RFC 826, Packet Reception", cold=True)
def arp_only_own_address(bench: Bench) -> None:
    """The router answers ARP only for the address of the interface that was asked."""
    a, b, _ = bench.three_neighbours()
    rule = "answer an ARP request only if it asks for the address of the ingress interface"
    for address in (bench.add_neighbour(a).ip, b.router_ip):
        bench.send(a, a.arp_request(address))
        wrong_replies = bench.take(_is_arp_reply)
        # The reply to a valid request shows that the router has handled the first request too.
        bench.send(a, a.arp_request(a.router_ip))
        bench.expect("an ARP reply", _is_arp_reply)
        for reply in bench.take(_is_arp_reply):
            if not reply.matches({"ARP.psrc": a.router_ip}):
                wrong_replies.append(reply)
        if not wrong_replies:
            continue

        remark = f"in answer to the request for {address}"
        bench.log.note_frame(wrong_replies[0], to_router=False, remark=remark)
        if address == b.router_ip and bench.has_quirk(Quirk.ARP_FOR_EVERY_INTERFACE):
            bench.advise("answers ARP on one interface for the address of another", rule)
        else:
            owner = "another of its interfaces" if address == b.router_ip else "another machine"
            raise Failure(f"the router answers ARP for the address of {owner}, {address}", rule)


@check("RFC 826, Packet Reception")
def arp_update(bench: Bench) -> None:
    """The router learns a known neighbour's new MAC from any ARP packet."""
    a, b, _ = bench.three_neighbours()
    expect_forwarded(bench, a, b)
    b.mac = random_mac(bench.random)
    bench.send(b, b.arp_request(b.ip), f"announcing the new MAC {b.mac}")
    bench.settle()
    frame = expect_forwarded(bench, a, b)
    frame.compare(
        {"Ether.dst": b.mac},
        "if an ARP packet's sender is in the cache, update its MAC before you look at the target",
    )


@check("RFC 1122 2.3.2.1 limits the rate; this check also asks for a retry", cold=True)
def arp_retry(bench: Bench) -> None:
    """The router repeats an unanswered ARP request once a second, not for each packet."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    for _ in range(6):
        bench.send(a, bench.simple_packet(a, b))
    first = expect_arp_request(bench, b)
    cause = "an ARP request can be lost, so use a timer to repeat it"
    second = bench.expect("a second ARP request", is_arp_request_on(b), within=2.5, cause=cause)
    interval = second.time - first.time
    if interval < 0.5:
        raise Failure(
            "expected about 1 s between two ARP requests, "
            f"but the router sent them {interval:.3f} s apart",
            "send one ARP request for each next hop, and only queue the later packets",
        )


@check("RFC 1812 3.3.2 and 5.2.7.1")
def host_unreachable(bench: Bench) -> None:
    """If ARP gets no reply, the router sends host unreachable within 8 s (12 s in `sr`)."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    bench.send(a, bench.simple_packet(a, b))
    is_slow = bench.has_quirk(Quirk.SLOW_ARP_TIMEOUT)
    timeout = _SLOW_ARP_TIMEOUT_SECONDS if is_slow else _ARP_TIMEOUT_SECONDS
    cause = "after the last ARP request, send an error for at least one of the queued packets"
    expect_error(bench, a, HOST_UNREACHABLE, within=timeout, cause=cause)


@check("The handout of `sr`, on ARP requests; Michigan's asks for seven", cold=True)
def arp_attempts(bench: Bench) -> None:
    """The router asks a silent neighbour five times, about a second apart, and then stops."""
    a, b, _ = bench.three_neighbours()
    b.answers_arp = False
    for _ in range(3):
        bench.send(a, bench.simple_packet(a, b))
    requests = [expect_arp_request(bench, b)]
    while len(requests) <= _MAX_ATTEMPTS:
        request = bench.poll(is_arp_request_on(b), within=2)
        if request is None:
            break
        bench.log.note_frame(request, to_router=False)
        requests.append(request)

    cause = (
        "send one ARP request a second for each next hop, five in all, however many packets wait"
    )
    problem = (
        f"expected {_MIN_ATTEMPTS} to {_MAX_ATTEMPTS} ARP requests, "
        "but the router asked a silent neighbour"
    )
    if len(requests) == 1:
        raise MissingFrame(f"{problem} only once", cause)
    if len(requests) < _MIN_ATTEMPTS:
        raise Failure(f"{problem} {len(requests)} times", cause)
    if len(requests) > _MAX_ATTEMPTS:
        raise Failure(f"{problem} more than {_MAX_ATTEMPTS} times", cause)
    seconds = requests[-1].time - requests[0].time
    # Five requests, one second apart, take 4 s. This limit leaves a margin of about a second.
    if seconds < 2.9:
        raise Failure(
            "expected about 1 s between ARP requests, "
            f"but the router sent all its requests within {seconds:.1f} s",
            cause,
        )


@check("The handout of `sr`, on ARP requests")
def host_unreachable_each(bench: Bench) -> None:
    """If ARP gets no reply, the router sends an error to the source of each queued packet."""
    a, b, c = bench.three_neighbours()
    b.answers_arp = False
    packets_by_source = {sender.ip: bench.simple_packet(sender.ip, b) for sender in (a, c)}
    for sender in (a, c):
        bench.send(sender, packets_by_source[sender.ip])

    cause = "go through the queued packets, and send an error to the source of each"
    for what, timeout in (("an error", _SLOW_ARP_TIMEOUT_SECONDS), ("another error", 1)):
        error = bench.expect("ICMP host unreachable", is_error, within=timeout, cause=cause)
        destination = str(error.field("IP.dst"))
        if destination not in packets_by_source:
            raise Failure(
                f"expected an error to {' or '.join(packets_by_source)}, "
                f"but the router sent {what} to {destination}",
                cause,
            )
        del packets_by_source[destination]


@check("RFC 1122 2.3.2.1 allows four ways; this check asks for unicast within 30 s")
def arp_refresh(bench: Bench) -> None:
    """The router refreshes an ARP entry in use by unicast within 30 s, and loses no packet."""
    a, b, _ = bench.three_neighbours()
    deadline = bench.clock.monotonic() + REFRESH_WITHIN + 1
    while bench.clock.monotonic() < deadline:
        expect_forwarded(bench, a, b, cause="keep using an ARP entry while you refresh it")
        if request := bench.poll(is_arp_request_on(b), within=0.25):
            cause = "to refresh an ARP entry that is in use, send a request to the MAC in the entry"
            request.compare({"Ether.dst": b.mac}, cause)
            expect_forwarded(bench, a, b)
            return
    raise Failure(
        f"expected a new ARP request for the neighbour within {REFRESH_WITHIN} s, "
        "but the router sent none",
        "an ARP entry must expire, or the router never learns the MAC of a replaced machine",
    )
