"""This module generates the traffic that every IPv4 router is sent in addition to the checks.

The engine compares what the router does with what the model does. A difference costs no points,
and is reported as advice. So the traffic has only frames that every course handles the same way.

The traffic is also evidence for explaining failed checks. A fault may say that a router drops some
frames and accepts others. The engine believes that only if the router does accept those others.

The traffic comes as a `Case`, which is a setup for the router and a list of steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from ipaddress import IPv4Network
from itertools import product
from typing import Any

from scapy.layers.inet import IP, TCP

from lab.check.harness.trace import BenchStep, Case, Send
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.forwarding import MAX_PACKET_BYTES, force_checksum
from lab.check.kinds.ipv4.faults.checksums import WRONG_CHECKSUM_FUNCTIONS
from lab.check.kinds.ipv4.input_fields import fix_checksums
from lab.check.kinds.ipv4.layout import with_field
from lab.check.kinds.ipv4.model.fields import internet_checksum, overwrite, pack_u16
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.quirks import Quirk
from lab.check.kinds.ipv4.workarounds import SYMMETRIC_CHECKSUM

_MANY_NEIGHBOURS = 130
_WRONG_CHECKSUM = 1
_NEW_MAC = "02:4e:45:57:00:01"
_HEADERS_ONLY = layout.IP_HEADER_SIZE + layout.ICMP_HEADER_SIZE
"""This is the size of a ping or a UDP packet that has no data."""


def varied_traffic(bench: Bench) -> Case | None:
    """Return a case with many sizes and kinds of packet, or None for an unsuitable assignment."""
    if not _is_suitable(bench):
        return None
    a = bench.neighbours[0]
    nested_networks = _add_nested_routes(bench)
    unroutable = bench.address_in(bench.unused_network())
    steps = [
        *_resolve_neighbours(bench),
        _send(a, a.arp_request(a.router_ip)),
        *_packets_that_wait_for_arp(bench),
        *_packets_to_forward(bench, nested_networks),
        *_packets_on_each_interface(bench, unroutable),
        *_unusual_packets(bench, unroutable),
        *_packets_for_first_and_last_route(bench),
        *_probes(bench),
        *liveness_steps(bench),
    ]
    return Case(bench.setup(), [*steps, *_change_of_mac(bench)])


def long_traffic(bench: Bench) -> Case | None:
    """Return a long case, or None if the assignment is unsuitable.

    Arrays of a fixed size and counters overflow only after many neighbours, replies or packets.
    """
    if not _is_suitable(bench):
        return None
    a, b, _ = bench.three_neighbours()
    steps = list(_resolve_neighbours(bench))
    # Each new neighbour needs a free address, and an ARP request that the router sends at once.
    can_add_neighbours = (
        not bench.has_quirk(Quirk.SWEEPS_ARP_REQUESTS)
        and bench.workarounds.arp == "asks"
        and b.subnet.prefixlen <= 24
    )
    if can_add_neighbours:
        for _ in range(_MANY_NEIGHBOURS):
            steps.append(_send(a, bench.simple_packet(a, bench.add_neighbour(b))))
    ten_packets = [_send(a, bench.simple_packet(a, b)) for _ in range(10)]
    steps += [_send(b, b.arp_reply_bytes(b.ip))] * 300
    steps += ten_packets * 110
    steps += [_send(a, bench.ping(a.ip, a.router_ip))] * 150
    if can_add_neighbours:
        steps.append(_send(a, bench.simple_packet(a, bench.add_neighbour(b)), await_expected=True))
    return Case(bench.setup(), [*steps, *liveness_steps(bench)])


def liveness_steps(bench: Bench) -> list[BenchStep]:
    """Return steps which show that the router still works."""
    if not _is_suitable(bench):
        return []
    a, _, c = bench.three_neighbours()
    return [
        _send(a, bench.ping(a.ip, a.router_ip)),
        _send(a, bench.simple_packet(a, c), await_expected=True),
    ]


def _is_suitable(bench: Bench) -> bool:
    """Return whether the router has three interfaces, and is meant to forward every packet.

    A teacher's own assignment may ask for something else.
    """
    return len(bench.neighbours) >= 3 and "forward" in bench.course.checks


def _send(sender: Neighbour, packet: Any, **options: Any) -> Send:
    return Send(sender.interface, sender.on_the_wire(packet), **options)


def _edited(sender: Neighbour, packet: Any, at: int, new_bytes: bytes) -> bytes:
    """Return the packet's frame with new bytes at an offset, and with valid checksums."""
    return fix_checksums(overwrite(sender.on_the_wire(packet), at, new_bytes))


def _with_icmp_type(sender: Neighbour, packet: Any, icmp_type: int) -> bytes:
    """Set the byte that is the type in ICMP. In UDP, it is the first byte of the source port."""
    return _edited(sender, packet, layout.IP_BODY_START, bytes([icmp_type]))


def _with_checksum_from(checksum_function: Callable[[bytes], bytes], frame: bytes) -> bytes:
    """Return the frame with an IP checksum that a router with this wrong function accepts.

    A router may compute the checksum again and compare, or it may sum the whole header and expect
    zero. This tries different identifications until both methods accept the header.
    """
    for identification in range(1, 1 << 16, 0x123):  # This step changes both bytes each time.
        frame = with_field(frame, layout.IP_ID, pack_u16(identification))
        frame = with_field(frame, layout.IP_CHECKSUM, bytes(2))
        frame = with_field(frame, layout.IP_CHECKSUM, checksum_function(frame[layout.IP_HEADER]))
        if checksum_function(frame[layout.IP_HEADER]) == bytes(2):
            break
    return frame


def _add_nested_routes(bench: Bench) -> list[IPv4Network]:
    """Add a /24, a /25 inside it and a /27 inside that. Return the networks to send packets to."""
    _, b, c = bench.three_neighbours()
    network = bench.unused_network()
    lower_half, upper_half = network.subnets()
    quarters_of_upper_half = list(upper_half.subnets(2))
    bench.add_route(network, b)
    bench.add_route(upper_half, c)
    bench.add_route(quarters_of_upper_half[1], b)
    return [lower_half, *quarters_of_upper_half, lower_half]


def _resolve_neighbours(bench: Bench) -> Iterator[BenchStep]:
    """Yield steps by which the router learns the MAC of the neighbour on each interface."""
    a, b, _ = bench.three_neighbours()
    for neighbour in bench.neighbours:
        if bench.workarounds.arp != "asks":
            reply = neighbour.arp_reply_bytes(neighbour.ip)
            yield _send(neighbour, bench.workarounds.adapt_arp_reply(reply))
        sender = b if neighbour is a else a
        yield _send(sender, bench.simple_packet(sender, neighbour, 60), await_expected=True)


def _packets_that_wait_for_arp(bench: Bench) -> Iterator[BenchStep]:
    """Yield packets for two silent neighbours in turn, and then two ARP replies from each."""
    if "arp-queue" not in bench.course.checks or bench.static_arp:
        return
    a, b, c = bench.three_neighbours()
    first, second = bench.add_neighbour(b), bench.add_neighbour(c)
    silent = frozenset([first.ip, second.ip])
    for number, size in enumerate((200, 100, 300, 150, 250)):
        packet = bench.simple_packet(a, first if number % 2 == 0 else second, size)
        # After the second packet, wait until the router has asked for both neighbours.
        yield _send(a, packet, silent_peers=silent, await_expected=number == 1)
    yield _send(second, second.arp_reply(), silent_peers=silent - {second.ip})
    first_reply = _send(first, first.arp_reply(), await_expected=True)
    yield first_reply
    yield first_reply
    yield _send(second, second.arp_reply(), await_expected=True)


def _packets_to_forward(bench: Bench, networks: list[IPv4Network]) -> list[BenchStep]:
    """Return valid packets that differ in interfaces, route, size, TTL, flags and protocol."""
    a, b, _ = bench.three_neighbours()
    steps: list[BenchStep] = [
        _send(source, bench.simple_packet(source, target))
        for source, target in product(bench.neighbours, repeat=2)
    ]
    sizes = (min(a.mtu, b.mtu), _HEADERS_ONLY, 46, 255, 256, 600, 61, 1025, 60)
    packets = [
        *(bench.simple_packet(a, bench.address_in(network)) for network in networks),
        *(bench.simple_packet(a, b, size) for size in sizes),
        *(bench.simple_packet(a, b, ttl=ttl) for ttl in (2, 3, 127, 129, 254)),
        bench.simple_packet(a, b, tos=0xB8, flags="DF"),
        bench.udp(a, b, 100, flags="MF"),
        bench.udp(a, b, frag=300),
        bench.udp(a, b, proto=layout.PROTOCOL_EXPERIMENTAL),
        # The bytes of this source port are the type and the code of an ICMP echo request.
        IP(src=a.ip, dst=b.ip, id=77) / TCP(sport=0x0800, dport=80),
        _with_icmp_type(a, bench.ping(a, b), layout.ICMP_ECHO_REPLY),
    ]
    return steps + [_send(a, packet) for packet in packets]


def _packets_on_each_interface(bench: Bench, unroutable: str) -> Iterator[BenchStep]:
    """Yield, from each of three neighbours, frames that the router must answer or forward."""
    a, b, c = bench.three_neighbours()
    for sender, target in ((a, b), (b, c), (c, a)):
        largest_even_size = min(MAX_PACKET_BYTES, sender.mtu) // 2 * 2
        for packet in (
            bench.ping(sender.ip, sender.router_ip, largest_even_size),
            bench.ping(sender.ip, sender.router_ip, _HEADERS_ONLY),
            bench.simple_packet(sender, unroutable, 500),
            sender.arp_request(sender.router_ip),
            bench.ping(sender, target, _HEADERS_ONLY, ttl=1),
            bench.simple_packet(sender, target),
        ):
            yield _send(sender, packet)


def _unusual_packets(bench: Bench, unroutable: str) -> list[BenchStep]:
    """Return packets that are padded or damaged, that expire, or that only look like a ping."""
    a, b, c = bench.three_neighbours()
    packets = [
        bench.ping(b.ip, b.router_ip, ttl=1),
        bench.udp(b.ip, b.router_ip),
        _with_icmp_type(b, bench.udp(b.ip, b.router_ip), layout.ICMP_ECHO_REQUEST),
        _with_icmp_type(b, bench.ping(b.ip, b.router_ip), layout.ICMP_ECHO_REPLY),
        bench.simple_packet(b, unroutable, ttl=1),
        bench.simple_packet(b, c, ttl=1, flags="DF"),
        bench.ping(b.ip, b.router_ip, chksum=_WRONG_CHECKSUM),
        bench.simple_packet(b, c, ttl=1, chksum=_WRONG_CHECKSUM),
    ]
    if not bench.has_quirk(Quirk.KEEPS_PADDING):
        for short in (bench.ping(b.ip, b.router_ip, 32), bench.simple_packet(b, c, 32)):
            packets.append(b.on_the_wire(short).ljust(layout.MIN_FRAME_SIZE, b"\0"))
    return [*(_send(b, packet) for packet in packets), _send(c, bench.simple_packet(c, a, ttl=0))]


def _packets_for_first_and_last_route(bench: Bench) -> list[BenchStep]:
    """Give the table a new first line and a new last line, and return a packet for each route."""
    a, b, c = bench.three_neighbours()
    # A spare line would come after the route that must be last.
    bench.workarounds = replace(bench.workarounds, spare_line=False)
    first, last = bench.unused_network(), bench.unused_network()
    bench.add_route(first, b)
    bench.table.move_last_to_front()
    bench.add_route(last, c)
    return [
        _send(a, bench.simple_packet(a, bench.address_in(network))) for network in (first, last)
    ]


def _probes(bench: Bench) -> list[BenchStep]:
    """Return frames that are each made to fit one mistake, such as a wrong byte order.

    A router that drops ordinary frames may accept one of these, and that shows what its mistake is.
    """
    a, b, c = bench.three_neighbours()
    frame = b.on_the_wire(bench.simple_packet(b, c))
    request = bytes(b.arp_request(b.router_ip))
    reply = b.arp_reply_bytes(b.ip)
    ping = b.on_the_wire(bench.ping(b.ip, b.router_ip))
    probes = []
    for functions in WRONG_CHECKSUM_FUNCTIONS.values():
        probes += [_with_checksum_from(function, frame) for function in functions]
    for checksum in (0, SYMMETRIC_CHECKSUM):
        if not bench.trips_starter_code(pack_u16(checksum)):
            probes.append(b.on_the_wire(force_checksum(bench.simple_packet(b, c), checksum)))
    mac_of_other_interface = a.on_the_wire(bench.simple_packet(a, c))[layout.ETH_DESTINATION]
    icmp_type_and_code = ping[layout.IP_BODY_START : layout.ICMP_CHECKSUM.start]
    probes += [
        with_field(frame, layout.ETH_DESTINATION, layout.BROADCAST_MAC),
        with_field(frame, layout.ETH_DESTINATION, mac_of_other_interface),
        with_field(frame, layout.ETH_TYPE, layout.TYPE_IPV4[::-1]),
        with_field(request, layout.ARP_OPCODE, layout.ARP_REQUEST[::-1]),
        request.ljust(layout.MIN_FRAME_SIZE, b"\0"),
        with_field(reply, layout.ARP_OPCODE, layout.ARP_REPLY[::-1]),
        with_field(ping, layout.ICMP_CHECKSUM, internet_checksum(icmp_type_and_code)),
        _edited(b, frame, layout.IP_DESTINATION.start, frame[layout.IP_DESTINATION][::-1]),
    ]
    return [Send(b.interface, probe) for probe in probes]


def _change_of_mac(bench: Bench) -> Iterator[BenchStep]:
    """Yield an ARP reply that gives a neighbour a new MAC, and then a packet for that neighbour.

    These steps must come last, because the neighbour still answers requests with its old MAC.
    """
    a, b, _ = bench.three_neighbours()
    if "arp-cache" in bench.course.checks and not bench.static_arp:
        yield _send(b, replace(b, mac=_NEW_MAC).arp_reply())
        yield _send(a, bench.simple_packet(a, b.ip), await_expected=True)
