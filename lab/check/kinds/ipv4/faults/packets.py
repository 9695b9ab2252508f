"""Mistakes in deciding what to do with a packet, and in ICMP."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from lab.check.engine.model import ExpectedOutput, Fault, Rule, make_faults
from lab.check.kinds.ipv4.faults.checksums import WRONG_CHECKSUM_FUNCTIONS
from lab.check.kinds.ipv4.model import roles
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import (
    ICMP,
    IP_TYPE,
    UDP,
    internet_checksum,
    overwrite,
    to_int,
)
from lab.check.kinds.ipv4.model.icmp import NET_UNREACHABLE, TIME_EXCEEDED
from lab.check.kinds.ipv4.model.router import RouterModel

_BUFFER_SIZES = (128, 256, 512, 1000, 1024, 1400, 1500)


def _small_buffer(size: int, m: RouterModel, right: Rule, output: ExpectedOutput) -> None:
    """What the router makes of a ping that it has cut cannot be predicted."""
    if output.cause and len(output.cause.data) > size and output.role.category == "forwarded":
        output = replace(output, length=size)
    elif output.cause and len(output.cause.data) > size and output.role is roles.ECHO_REPLY:
        output = replace(output, length=size, may_end_at=size, optional=True, fields=())
    right(output)


def _echoes(
    is_answered: Callable[[bytes], bool],
    m: RouterModel,
    right: Rule,
    port: ModelPort,
    packet: bytes,
) -> None:
    if (packet[9], packet[20:21]) != (ICMP, b"\x08") and is_answered(packet):
        m.answer_ping(port, packet[:28].ljust(28, b"\0"), fields=())
    else:
        right(port, packet)


def _forwards_too(m: RouterModel, right: Rule, port: ModelPort, packet: bytes) -> None:
    right(port, packet)
    m.forward(port, packet)


def _expired_goes_on(
    m: RouterModel, right: Rule, kind: Any, packet: bytes, *rest: Any, **details: Any
) -> None:
    right(kind, packet, *rest, **details)
    if kind == TIME_EXCEEDED and (route := m.route_for(packet)):
        m.send_by_route(route, packet)
    elif kind == TIME_EXCEEDED:
        right(NET_UNREACHABLE, packet)


def _no_hairpin(m: RouterModel, right: Rule, port: ModelPort, packet: bytes) -> None:
    route = m.route_for(packet)
    if not route or m.ports[route.port] != port or m.has_expired(packet[8]):
        right(port, packet)


def _error_about_damage(
    kind: tuple[int, int], m: RouterModel, right: Rule, port: ModelPort, packet: bytes
) -> None:
    if m.has_valid_checksum(packet):
        right(port, packet)
    else:
        m.send_error(kind, packet)


def _trusts(own: bool, expired: bool, m: RouterModel, right: Rule, packet: bytes) -> Any:
    is_trusted = own if m.is_own_address(packet[16:20]) else expired and m.has_expired(packet[8])
    return is_trusted or right(packet)


def _own_sum(packet: bytes) -> bytes:
    return internet_checksum(overwrite(packet[:20], 10, bytes(2)))


def _is_directed(m: RouterModel, address: bytes, shortest: int) -> bool:
    ports = (port for port in m.ports if port.mask.bit_count() >= shortest)
    return any(to_int(address) == to_int(port.ip) | 0xFFFFFFFF ^ port.mask for port in ports)


FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.emit,
        {
            f"reads only the first {size} bytes of a frame": partial(_small_buffer, size)
            for size in _BUFFER_SIZES
        },
        "A frame can have 1,514 bytes: 14 of Ethernet header, and an IP packet of 1,500.",
    ),
    *make_faults(
        RouterModel.ether_type,
        {
            "compares the EtherType of IP in the wrong byte order": (
                lambda m, right, frame: {b"\0\x08": IP_TYPE, IP_TYPE: b""}.get(
                    right(frame), right(frame)
                )
            ),
            "takes every frame that is not ARP for IP": (
                lambda m, right, frame: right(frame) if frame[12:14] == b"\x08\x06" else IP_TYPE
            ),
        },
    ),
    *make_faults(
        RouterModel.accepts_mac,
        {
            "forwards a frame for another MAC": (
                lambda *_: True,
                lambda m, right, port, mac: not mac[0] & 1,
            ),
            "forwards a frame for the MAC of another of its interfaces": (
                lambda m, right, port, mac: any(mac == other.mac for other in m.ports)
            ),
            "compares only the first bytes of the destination MAC": (
                lambda m, right, port, mac: mac[:4] == port.mac[:4]
            ),
            "forwards a packet that came as an Ethernet broadcast": (
                lambda m, right, port, mac: right(port, mac) or mac == b"\xff" * 6
            ),
            "drops the frames that come to its own MAC, and takes the others": (
                lambda m, right, port, mac: not right(port, mac)
            ),
            "compares the destination of every frame with the MAC of its first interface": (
                lambda m, right, port, mac: right(m.ports[0], mac)
            ),
        },
    ),
    *make_faults(
        RouterModel.is_well_formed,
        {
            "does not check the IP version": (
                lambda m, right, packet: (
                    bool(packet) and right(bytes([packet[0] & 15 | 0x40]) + packet[1:])
                )
            ),
        },
    ),
    Fault(
        "receive_ip",
        "does nothing with any IP packet",
        lambda *_: None,
        "It should take in a frame for its own MAC, with EtherType 0x0800 and a right checksum. "
        "If you have written that, print which test drops the packet.",
        is_symptom=True,
    ),
    *make_faults(
        RouterModel.strip_padding, {"takes padding for data": lambda m, right, packet: packet}
    ),
    *make_faults(
        RouterModel.checksum,
        {
            f"has a checksum function that {words}": tuple(
                lambda m, right, data, f=f: f(data) for f in sums
            )
            for words, sums in WRONG_CHECKSUM_FUNCTIONS.items()
        },
    ),
    *make_faults(
        RouterModel.has_valid_checksum,
        {
            "forwards a packet with a wrong checksum": lambda *_: True,
            "compares only one byte of the IP checksum, and so forwards a packet with a wrong "
            "checksum": tuple(
                lambda m, right, packet, at=at: not internet_checksum(packet[:20])[at]
                for at in (0, 1)
            ),
            "does not verify the IP checksum of a packet that it answers itself": (
                partial(_trusts, True, False),
                partial(_trusts, False, True),
                partial(_trusts, True, True),
            ),
            "forwards a packet whose checksum is 0 without verifying it": (
                lambda m, right, packet: right(packet) or not any(packet[10:12])
            ),
            "drops packets whose IP checksum is right, and takes the others": (
                lambda m, right, packet: not right(packet)
            ),
            "verifies the IP checksum over the whole packet": (
                lambda m, right, packet: not any(internet_checksum(packet))
            ),
            "compares the IP checksum with a sum that includes it": (
                lambda m, right, packet: internet_checksum(packet[:20]) == packet[10:12]
            ),
            "compares the IP checksum in the wrong byte order": (
                lambda m, right, packet: _own_sum(packet)[::-1] == packet[10:12]
            ),
            "verifies the IP checksum over 20 bytes, also when the header has options": (
                lambda m, right, packet: _own_sum(packet) == packet[10:12]
            ),
        },
    ),
    *make_faults(
        RouterModel.receive_ip,
        {
            "answers a packet with a wrong checksum with an ICMP error": (
                partial(_error_about_damage, NET_UNREACHABLE),
                partial(_error_about_damage, TIME_EXCEEDED),
            )
        },
    ),
    *make_faults(
        RouterModel.is_broadcast,
        {
            "takes the broadcast address of a subnet for a host's": (
                lambda m, right, address: address[0] >= 224
            ),
            "takes the second address of a /31 for a broadcast address": (
                lambda m, right, address: right(address) or _is_directed(m, address, 31)
            ),
        },
    ),
    *make_faults(
        RouterModel.is_martian,
        {
            "forwards packets from or to a loopback address": (
                lambda m, right, address: right(address) and address[0] != 127
            ),
            "forwards packets from addresses that no host can have": (
                lambda m, right, address: False
            ),
        },
    ),
    *make_faults(
        RouterModel.is_for_router,
        {
            "takes a packet for its own address for a packet to forward": lambda *_: False,
            "takes a packet as its own only for the address of the interface that it came in by": (
                lambda m, right, port, packet: right(port, packet) and packet[16:20] == port.ip
            ),
            "takes a packet for its own address for a packet to forward, unless it is ICMP": (
                lambda m, right, port, packet: right(port, packet) and packet[9] == ICMP,
                lambda m, right, port, packet: right(port, packet) and packet[9] != UDP,
            ),
            "takes a packet for its own address for a packet to forward, unless it is a ping": (
                lambda m, right, port, packet: (
                    right(port, packet) and (packet[9], packet[20:21]) == (ICMP, b"\x08")
                ),
            ),
            "answers pings that are only passing through": (
                lambda m, right, port, packet: right(port, packet) or packet[9] == ICMP,
                lambda m, right, port, packet: (
                    right(port, packet) or (packet[9], packet[20:21]) == (ICMP, b"\x08")
                ),
            ),
            "tests the TTL of a packet for its own address, so a ping with TTL 1 expires": (
                lambda m, right, port, packet: right(port, packet) and packet[8] > 1
            ),
        },
    ),
    *make_faults(
        RouterModel.deliver_locally,
        {
            "answers any packet for its own address as if it were a ping": partial(
                _echoes, lambda _: True
            ),
            "answers any ICMP packet for its own address as if it were a ping": partial(
                _echoes, lambda packet: packet[9] == ICMP
            ),
            "answers a packet as a ping if its first byte of data is 8, whatever its protocol": (
                partial(_echoes, lambda packet: packet[20:21] == b"\x08")
            ),
            "forwards a ping for its own address after answering it": _forwards_too,
        },
    ),
    *make_faults(
        RouterModel.has_valid_icmp_checksum,
        {
            "answers a ping with a wrong ICMP checksum": lambda *_: True,
            **{
                f"verifies the ICMP checksum over the first {size} bytes only": (
                    lambda m, right, message, size=size: right(message[:size])
                )
                for size in (8, 4)
            },
        },
    ),
    *make_faults(RouterModel.echo_data, {"returns none of the data of a ping": lambda *_: b""}),
    *make_faults(
        RouterModel.forward,
        {"never forwards a packet out of the interface that it came in by": _no_hairpin},
    ),
    *make_faults(
        RouterModel.forward,
        {
            "looks for a route before it tests the TTL": lambda m, right, port, packet: (
                right(port, packet)
                if m.route_for(packet)
                else m.send_error(NET_UNREACHABLE, packet)
            )
        },
        is_allowed=True,
    ),
    *make_faults(
        RouterModel.has_expired,
        {
            "lets a packet expire with a TTL of 0, but not a TTL of 1": lambda m, right, ttl: (
                ttl < 1
            ),
            "lets a packet expire with a TTL of 1, but not a TTL of 0": lambda m, right, ttl: (
                ttl == 1
            ),
            "lets a packet expire with a TTL of 2 or less": lambda m, right, ttl: ttl <= 2,
            "reads the TTL as a signed byte, so a TTL of 128 or more expires": (
                lambda m, right, ttl: right(ttl) or ttl >= 128,
                lambda m, right, ttl: right(ttl) or ttl > 128,
            ),
            "has its test of the TTL the wrong way round": lambda m, right, ttl: not right(ttl),
            "forwards a packet whose TTL has run out": lambda *_: False,
        },
    ),
    *make_faults(
        RouterModel.send_error, {"sends the expired packet on after the error": _expired_goes_on}
    ),
    *make_faults(
        RouterModel.may_send_error,
        {
            "sends an ICMP error about an ICMP error": (
                lambda m, right, packet: right(overwrite(packet, 9, bytes([UDP])))
            ),
            "sends an ICMP error about a later fragment": (
                lambda m, right, packet: right(overwrite(packet, 6, bytes(2)))
            ),
        },
    ),
    *make_faults(
        RouterModel.quote,
        {
            "quotes nothing in its ICMP errors": lambda *_: b"",
            **{
                f"quotes only {size} bytes in its ICMP errors": (
                    lambda m, right, packet, size=size: packet[:size]
                )
                for size in (8, 20, 24)
            },
        },
    ),
    *make_faults(
        RouterModel.return_path,
        {
            "sends its ICMP packets back by the way that their cause came in": (
                lambda m, right, source, came_by: (came_by, None)
            )
        },
        is_allowed=True,
    ),
    *make_faults(
        RouterModel.return_path,
        {
            "asks ARP for the destination of its own ICMP packets, and not for the next hop": (
                lambda m, right, source, came_by: (right(source, came_by)[0], source)
            )
        },
    ),
    *make_faults(
        RouterModel.join_fragments,
        {
            "joins fragments in the order in which they came": (
                lambda m, right, pieces: right(dict(enumerate(pieces.values())))
            )
        },
    ),
    *make_faults(
        RouterModel.fragment_offset,
        {
            "counts the offset of a fragment in bytes": lambda m, right, old, done: old + done,
            "forgets the offset of a fragment that it cuts again": lambda m, right, old, done: (
                right(0, done)
            ),
        },
    ),
    *make_faults(
        RouterModel.copied_options,
        {"copies every option into every fragment": lambda m, right, options: options},
    ),
]
