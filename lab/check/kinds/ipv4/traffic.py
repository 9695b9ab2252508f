"""Generated traffic. It runs on every router, and what it finds costs no points.

It has only inputs for which any course expects the same. It is also evidence: a fault that says
"your router drops this" is believed only if the router takes what the fault says that it takes.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from scapy.layers.inet import IP, TCP

from lab.check.harness.trace import BenchStep, Case, Send
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.forwarding import MAX_PACKET_BYTES, force_checksum
from lab.check.kinds.ipv4.faults.checksums import WRONG_CHECKSUM_FUNCTIONS
from lab.check.kinds.ipv4.input_fields import fix_checksums
from lab.check.kinds.ipv4.model.fields import BROADCAST, internet_checksum, overwrite, pack_u16
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.quirks import Quirk
from lab.check.kinds.ipv4.workarounds import SYMMETRIC_CHECKSUM

_MANY_NEIGHBOURS = 130
_WRONG_CHECKSUM = 1
_NEW_MAC = "02:4e:45:57:00:01"


def varied_traffic(bench: Bench) -> Case | None:
    if not _suits(bench):
        return None
    a, b, c = bench.three_neighbours()
    network = bench.unused_network()
    lower, upper = network.subnets()
    quarters = list(upper.subnets(2))
    bench.add_route(network, b)
    bench.add_route(upper, c)
    bench.add_route(quarters[1], b)
    nowhere = bench.address_in(bench.unused_network())
    steps = [*_meeting(bench), _send(a, a.arp_request(a.router_ip)), *_queue(bench)]
    pairs = product(bench.neighbours, repeat=2)
    steps += [_send(source, bench.simple_packet(source, target)) for source, target in pairs]
    largest = min(a.mtu, b.mtu)
    packets = [
        *(bench.simple_packet(a, bench.address_in(half)) for half in (lower, *quarters, lower)),
        *(
            bench.simple_packet(a, b, size)
            for size in (largest, 28, 46, 255, 256, 600, 61, 1025, 60)
        ),
        *(bench.simple_packet(a, b, ttl=ttl) for ttl in (2, 3, 127, 129, 254)),
        bench.simple_packet(a, b, tos=0xB8, flags="DF"),
        bench.udp(a, b, 100, flags="MF"),
        bench.udp(a, b, frag=300),
        bench.udp(a, b, proto=253),
        IP(src=a.ip, dst=b.ip, id=77) / TCP(sport=0x0800, dport=80),
        _changed(a, bench.ping(a, b), 34, b"\0"),  # an echo reply
    ]
    steps += [_send(a, packet) for packet in packets]
    for n, other in ((a, b), (b, c), (c, a)):
        for packet in (
            bench.ping(n.ip, n.router_ip, min(MAX_PACKET_BYTES, n.mtu) // 2 * 2),
            bench.ping(n.ip, n.router_ip, 28),
            bench.simple_packet(n, nowhere, 500),
            n.arp_request(n.router_ip),
            bench.ping(n, other, 28, ttl=1),
            bench.simple_packet(n, other),
        ):
            steps.append(_send(n, packet))
    packets = [
        bench.ping(b.ip, b.router_ip, ttl=1),
        bench.udp(b.ip, b.router_ip),
        _changed(b, bench.udp(b.ip, b.router_ip), 34, b"\x08"),
        _changed(b, bench.ping(b.ip, b.router_ip), 34, b"\0"),
        bench.simple_packet(b, nowhere, ttl=1),
        bench.simple_packet(b, c, ttl=1, flags="DF"),
        bench.ping(b.ip, b.router_ip, chksum=_WRONG_CHECKSUM),
        bench.simple_packet(b, c, ttl=1, chksum=_WRONG_CHECKSUM),
    ]
    if not bench.has_quirk(Quirk.KEEPS_PADDING):
        short = bench.ping(b.ip, b.router_ip, 32), bench.simple_packet(b, c, 32)
        packets += (b.on_the_wire(packet).ljust(60, b"\0") for packet in short)
    steps += [*(_send(b, packet) for packet in packets), _send(c, bench.simple_packet(c, a, ttl=0))]
    steps += [*_ends_of_the_table(bench), *_probes(bench), *liveness_steps(bench)]
    return Case(bench.setup(), [*steps, *_new_mac(bench)])


def long_traffic(bench: Bench) -> Case | None:
    """Fixed arrays and counters overflow only after many neighbours, replies or packets."""
    if not _suits(bench):
        return None
    a, b, _ = bench.three_neighbours()
    steps = list(_meeting(bench))
    is_quick = not bench.has_quirk(Quirk.SWEEPS_ARP_REQUESTS) and bench.workarounds.arp == "asks"
    is_quick &= b.subnet.prefixlen <= 24
    for _ in range(_MANY_NEIGHBOURS if is_quick else 0):
        steps.append(_send(a, bench.simple_packet(a, bench.add_neighbour(b))))
    packets = [_send(a, bench.simple_packet(a, b)) for _ in range(10)]
    steps += [_send(b, b.arp_reply_bytes(b.ip))] * 300 + packets * 110
    steps += [_send(a, bench.ping(a.ip, a.router_ip))] * 150
    if is_quick:
        steps.append(_send(a, bench.simple_packet(a, bench.add_neighbour(b)), await_expected=True))
    return Case(bench.setup(), [*steps, *liveness_steps(bench)])


def liveness_steps(bench: Bench) -> list[BenchStep]:
    """Return steps which show that the router still works."""
    if not _suits(bench):
        return []
    a, _, c = bench.three_neighbours()
    return [
        _send(a, bench.ping(a.ip, a.router_ip)),
        _send(a, bench.simple_packet(a, c), await_expected=True),
    ]


def _suits(bench: Bench) -> bool:
    """A teacher's own assignment may ask for something else than forwarding every packet."""
    return len(bench.neighbours) >= 3 and "forward" in bench.course.checks


def _send(sender: Neighbour, packet: Any, **options: Any) -> Send:
    return Send(sender.interface, sender.on_the_wire(packet), **options)


def _changed(sender: Neighbour, packet: Any, at: int, part: bytes) -> bytes:
    return fix_checksums(overwrite(sender.on_the_wire(packet), at, part))


def _summed_by(total: Callable[[bytes], bytes], frame: bytes) -> bytes:
    """Return the frame with a checksum that this function accepts, however it is used to verify."""
    for number in range(1, 1 << 16, 0x123):
        frame = overwrite(overwrite(frame, 18, pack_u16(number)), 24, bytes(2))
        frame = overwrite(frame, 24, total(frame[14:34]))
        if not any(total(frame[14:34])):
            break
    return frame


def _meeting(bench: Bench) -> Iterator[BenchStep]:
    a, b, _ = bench.three_neighbours()
    for n in bench.neighbours:
        if bench.workarounds.arp != "asks":
            yield _send(n, bench.workarounds.adapt_arp_reply(n.arp_reply_bytes(n.ip)))
        sender = b if n is a else a
        yield _send(sender, bench.simple_packet(sender, n, 60), await_expected=True)


def _queue(bench: Bench) -> Iterator[BenchStep]:
    """Packets for two silent neighbours wait in turns, and then each neighbour answers."""
    if "arp-queue" not in bench.course.checks or bench.static_arp:
        return
    a, b, c = bench.three_neighbours()
    first, second = bench.add_neighbour(b), bench.add_neighbour(c)
    silent = frozenset([first.ip, second.ip])
    for number, size in enumerate((200, 100, 300, 150, 250)):
        packet = bench.simple_packet(a, second if number % 2 else first, size)
        yield _send(a, packet, silent_peers=silent, await_expected=number == 1)
    yield _send(second, second.arp_reply(), silent_peers=silent - {second.ip})
    yield from [_send(first, first.arp_reply(), await_expected=True)] * 2
    yield _send(second, second.arp_reply(), await_expected=True)


def _new_mac(bench: Bench) -> Iterator[BenchStep]:
    """This comes last, because the neighbour still answers requests with its old MAC."""
    a, b, _ = bench.three_neighbours()
    if "arp-cache" in bench.course.checks and not bench.static_arp:
        yield _send(b, replace(b, mac=_NEW_MAC).arp_reply())
        yield _send(a, bench.simple_packet(a, b.ip), await_expected=True)


def _ends_of_the_table(bench: Bench) -> list[BenchStep]:
    """Add a first and a last line that nothing else needs, and send a packet by each."""
    a, b, c = bench.three_neighbours()
    bench.workarounds = replace(bench.workarounds, spare_line=False)
    first, last = bench.unused_network(), bench.unused_network()
    bench.add_route(first, b)
    bench.table.move_last_to_front()
    bench.add_route(last, c)
    return [
        _send(a, bench.simple_packet(a, bench.address_in(network))) for network in (first, last)
    ]


def _probes(bench: Bench) -> Iterator[BenchStep]:
    """A router that drops ordinary frames may take one of these, and that shows why."""
    a, b, c = bench.three_neighbours()
    good = _send(b, bench.simple_packet(b, c))
    frame = good.data
    special = [v for v in (0, SYMMETRIC_CHECKSUM) if not bench.trips_starter_code(pack_u16(v))]
    request, reply = bytes(b.arp_request(b.router_ip)), b.arp_reply_bytes(b.ip)
    ping = b.on_the_wire(bench.ping(b.ip, b.router_ip))
    probes = [
        *(
            _summed_by(total, frame)
            for variants in WRONG_CHECKSUM_FUNCTIONS.values()
            for total in variants
        ),
        *(b.on_the_wire(force_checksum(bench.simple_packet(b, c), value)) for value in special),
        overwrite(frame, 0, BROADCAST),
        overwrite(frame, 0, a.on_the_wire(bench.simple_packet(a, c))[:6]),
        overwrite(frame, 12, b"\0\x08"),
        overwrite(request, 20, b"\1\0"),
        request.ljust(60, b"\0"),
        overwrite(reply, 20, b"\2\0"),
        overwrite(ping, 36, internet_checksum(ping[34:36])),
        _changed(b, frame, 30, frame[30:34][::-1]),
    ]
    return (replace(good, data=probe) for probe in probes)
