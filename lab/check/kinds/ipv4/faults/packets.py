"""These faults are mistakes in deciding what to do with a packet, in ICMP, and in fragments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from lab.check.engine.model import ExpectedOutput, Fault, Rule, make_faults
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.faults.checksums import WRONG_CHECKSUM_FUNCTIONS
from lab.check.kinds.ipv4.layout import ICMP_HEADER_SIZE, IP_HEADER_SIZE
from lab.check.kinds.ipv4.model import roles
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import (
    ARP_TYPE,
    BROADCAST,
    GROUP_BIT,
    ICMP,
    IHL_MASK,
    IP_TYPE,
    LOOPBACK_FIRST_BYTE,
    MULTICAST_FIRST_BYTE,
    TYPE_ECHO_REQUEST,
    UDP,
    internet_checksum,
    overwrite,
    to_int,
)
from lab.check.kinds.ipv4.model.icmp import NET_UNREACHABLE, TIME_EXCEEDED
from lab.check.kinds.ipv4.model.router import RouterModel
from lab.check.kinds.ipv4.model.routes import ALL_ONES

_BUFFER_SIZES = (128, 256, 512, 1000, 1024, 1400, 1500)
_VERSION_4 = 0x40
_ECHO_REQUEST_BYTE = bytes([TYPE_ECHO_REQUEST])


def _is_icmp(packet: bytes) -> bool:
    return packet[layout.PROTOCOL_IN_IP] == ICMP


def _has_echo_request_type(packet: bytes) -> bool:
    """Return whether the first byte after the IP header is 8, whatever the protocol is."""
    return packet[layout.ICMP_TYPE_IN_IP] == _ECHO_REQUEST_BYTE


def _is_ping(packet: bytes) -> bool:
    return _is_icmp(packet) and _has_echo_request_type(packet)


def _small_buffer(size: int, model: RouterModel, correct: Rule, output: ExpectedOutput) -> None:
    """Read only `size` bytes of each frame."""
    if output.cause and len(output.cause.data) > size:
        if output.role.category == "forwarded":
            output = replace(output, length=size)
        elif output.role is roles.ECHO_REPLY:
            # The model cannot predict what a router answers to a part of a ping.
            output = replace(output, length=size, may_end_at=size, optional=True, fields=())
    correct(output)


def _swaps_ip_ether_type(_model: RouterModel, correct: Rule, frame: bytes) -> Any:
    """Treat 0x0008 as the EtherType of IP, and 0x0800 as unknown."""
    ether_type = correct(frame)
    if ether_type == IP_TYPE:
        return b""
    return IP_TYPE if ether_type == IP_TYPE[::-1] else ether_type


def _ignores_version(_model: RouterModel, correct: Rule, packet: bytes) -> Any:
    if not packet:
        return False
    first_byte = _VERSION_4 | (packet[layout.VERSION_IHL_IN_IP] & IHL_MASK)
    return correct(bytes([first_byte]) + packet[1:])


def _uses_checksum(function: Callable[[bytes], bytes]) -> Rule:
    return lambda model, correct, data: function(data)


def _answers_as_ping(
    is_answered: Callable[[bytes], bool],
    model: RouterModel,
    correct: Rule,
    port: ModelPort,
    packet: bytes,
) -> None:
    """Send an echo reply not only for a ping, but also for the packets that `is_answered` chooses.

    The model cannot predict the contents of such a reply, so none of its fields is compared.
    """
    if not _is_ping(packet) and is_answered(packet):
        size = IP_HEADER_SIZE + ICMP_HEADER_SIZE
        model.answer_ping(port, packet[:size].ljust(size, b"\0"), fields=())
    else:
        correct(port, packet)


def _forwards_too(model: RouterModel, correct: Rule, port: ModelPort, packet: bytes) -> None:
    correct(port, packet)
    model.forward(port, packet)


def _forwards_after_error(
    model: RouterModel,
    correct: Rule,
    type_and_code: tuple[int, int],
    packet: bytes,
    *rest: Any,
    **details: Any,
) -> None:
    correct(type_and_code, packet, *rest, **details)
    if type_and_code != TIME_EXCEEDED:
        return
    if route := model.route_for(packet):
        model.send_by_route(route, packet)
    else:
        correct(NET_UNREACHABLE, packet)


def _never_out_of_ingress(
    model: RouterModel, correct: Rule, port: ModelPort, packet: bytes
) -> None:
    route = model.route_for(packet)
    if not route or model.ports[route.port] != port or model.has_expired(packet[layout.TTL_IN_IP]):
        correct(port, packet)


def _looks_up_before_ttl(model: RouterModel, correct: Rule, port: ModelPort, packet: bytes) -> None:
    if model.route_for(packet):
        correct(port, packet)
    else:
        model.send_error(NET_UNREACHABLE, packet)


def _error_about_bad_checksum(
    type_and_code: tuple[int, int],
    model: RouterModel,
    correct: Rule,
    port: ModelPort,
    packet: bytes,
) -> None:
    if model.has_valid_checksum(packet):
        correct(port, packet)
    else:
        model.send_error(type_and_code, packet)


def _skips_checksum(
    model: RouterModel, correct: Rule, packet: bytes, *, if_for_router: bool, if_expired: bool
) -> Any:
    """Accept any checksum in a packet for the router, in an expired packet, or in both."""
    if model.is_own_address(packet[layout.DESTINATION_IN_IP]):
        is_skipped = if_for_router
    else:
        is_skipped = if_expired and model.has_expired(packet[layout.TTL_IN_IP])
    return is_skipped or correct(packet)


def _verifies_one_byte(index: int, _model: RouterModel, _correct: Rule, packet: bytes) -> bool:
    return internet_checksum(packet[:IP_HEADER_SIZE])[index] == 0


def _checksum_without_options(packet: bytes) -> bytes:
    """Return the checksum of the first 20 bytes, with the checksum field set to zero."""
    header = overwrite(packet[:IP_HEADER_SIZE], layout.CHECKSUM_IN_IP.start, bytes(2))
    return internet_checksum(header)


def _is_last_of_slash_31(model: RouterModel, address: bytes) -> bool:
    """Return whether this is the last address of a connected /31 or /32."""
    ports = (port for port in model.ports if port.mask.bit_count() >= 31)
    return any(to_int(address) == to_int(port.ip) | (ALL_ONES ^ port.mask) for port in ports)


def _delivers_only_if(condition: Callable[[bytes], bool]) -> Rule:
    """Return a rule by which a packet is for the router only if it also meets this condition."""
    return lambda model, correct, port, packet: correct(port, packet) and condition(packet)


def _delivers_also_if(condition: Callable[[bytes], bool]) -> Rule:
    """Return a rule by which every packet that meets this condition is for the router too."""
    return lambda model, correct, port, packet: correct(port, packet) or condition(packet)


def _returns_straight_to_source(
    _model: RouterModel, correct: Rule, source: bytes, ingress: ModelPort
) -> tuple[ModelPort, bytes]:
    egress, _next_hop = correct(source, ingress)
    return egress, source


_TRIES_TO_FORWARD = "tries to forward a packet that is addressed to the router"
FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.emit,
        {
            f"reads only the first {size} bytes of a frame": partial(_small_buffer, size)
            for size in _BUFFER_SIZES
        },
        "A frame can have 1,514 bytes: an Ethernet header of 14 bytes, and an IP packet of 1,500.",
    ),
    *make_faults(
        RouterModel.ether_type,
        {
            "compares the EtherType of IP in the wrong byte order": _swaps_ip_ether_type,
            "treats every frame that is not ARP as IP": lambda model, correct, frame: (
                correct(frame) if frame[layout.ETH_TYPE] == ARP_TYPE else IP_TYPE
            ),
        },
    ),
    *make_faults(
        RouterModel.accepts_mac,
        {
            "forwards a frame for another MAC": (
                lambda *_: True,
                lambda model, correct, port, mac: not mac[0] & GROUP_BIT,
            ),
            "forwards a frame that arrives on one interface with the MAC of another interface": (
                lambda model, correct, port, mac: any(mac == other.mac for other in model.ports)
            ),
            "compares only the first bytes of the destination MAC": (
                lambda model, correct, port, mac: mac[:4] == port.mac[:4]
            ),
            "forwards a packet that arrived as an Ethernet broadcast": (
                lambda model, correct, port, mac: correct(port, mac) or mac == BROADCAST
            ),
            "drops the frames that are sent to its MAC, and accepts all other frames": (
                lambda model, correct, port, mac: not correct(port, mac)
            ),
            "compares the destination of every frame with the MAC of its first interface": (
                lambda model, correct, port, mac: correct(model.ports[0], mac)
            ),
        },
    ),
    *make_faults(RouterModel.is_well_formed, {"does not check the IP version": _ignores_version}),
    Fault(
        "receive_ip",
        "does nothing with any IP packet",
        lambda *_: None,
        "Accept a frame that has the MAC of the receiving interface, EtherType 0x0800 and a "
        "correct checksum. If you have written that code, print which of your tests drops the "
        "packet.",
        is_symptom=True,
    ),
    *make_faults(
        RouterModel.strip_padding,
        {"treats Ethernet padding as data": lambda model, correct, packet: packet},
    ),
    *make_faults(
        RouterModel.checksum,
        {
            f"has a checksum function that {text}": tuple(map(_uses_checksum, functions))
            for text, functions in WRONG_CHECKSUM_FUNCTIONS.items()
        },
    ),
    *make_faults(
        RouterModel.has_valid_checksum,
        {
            "forwards a packet with a wrong checksum": lambda *_: True,
            "compares only one byte of the IP checksum, and so forwards a packet with a wrong "
            "checksum": (partial(_verifies_one_byte, 0), partial(_verifies_one_byte, 1)),
            "does not verify the IP checksum of a packet that it answers with ICMP": (
                partial(_skips_checksum, if_for_router=True, if_expired=False),
                partial(_skips_checksum, if_for_router=False, if_expired=True),
                partial(_skips_checksum, if_for_router=True, if_expired=True),
            ),
            "does not verify the IP checksum if the checksum field is 0": (
                lambda model, correct, packet: (
                    correct(packet) or not any(packet[layout.CHECKSUM_IN_IP])
                )
            ),
            "drops packets whose IP checksum is correct, and accepts all other packets": (
                lambda model, correct, packet: not correct(packet)
            ),
            "verifies the IP checksum over the whole packet": (
                lambda model, correct, packet: not any(internet_checksum(packet))
            ),
            "does not set the checksum field to zero before it computes the IP checksum and "
            "compares the result with that field": lambda model, correct, packet: (
                internet_checksum(packet[:IP_HEADER_SIZE]) == packet[layout.CHECKSUM_IN_IP]
            ),
            "compares the IP checksum in the wrong byte order": lambda model, correct, packet: (
                _checksum_without_options(packet)[::-1] == packet[layout.CHECKSUM_IN_IP]
            ),
            "verifies the IP checksum over 20 bytes, even when the header has options": (
                lambda model, correct, packet: (
                    _checksum_without_options(packet) == packet[layout.CHECKSUM_IN_IP]
                )
            ),
        },
    ),
    *make_faults(
        RouterModel.receive_ip,
        {
            "sends an ICMP error about a packet that has a wrong checksum": (
                partial(_error_about_bad_checksum, NET_UNREACHABLE),
                partial(_error_about_bad_checksum, TIME_EXCEEDED),
            )
        },
    ),
    *make_faults(
        RouterModel.is_broadcast,
        {
            "treats the broadcast address of a subnet as the address of a host": (
                lambda model, correct, address: address[0] >= MULTICAST_FIRST_BYTE
            ),
            "treats the second address of a /31 as a broadcast address": (
                lambda model, correct, address: (
                    correct(address) or _is_last_of_slash_31(model, address)
                )
            ),
        },
    ),
    *make_faults(
        RouterModel.is_martian,
        {
            "forwards packets from or to a loopback address": lambda model, correct, address: (
                correct(address) and address[0] != LOOPBACK_FIRST_BYTE
            ),
            "forwards packets from addresses that no host can have": (
                lambda model, correct, address: False
            ),
        },
    ),
    *make_faults(
        RouterModel.is_for_router,
        {
            _TRIES_TO_FORWARD: lambda *_: False,
            "treats a packet as addressed to the router only if its destination is the address of "
            "the receiving interface": lambda model, correct, port, packet: (
                correct(port, packet) and packet[layout.DESTINATION_IN_IP] == port.ip
            ),
            f"{_TRIES_TO_FORWARD}, unless the packet is ICMP": (
                _delivers_only_if(_is_icmp),
                _delivers_only_if(lambda packet: packet[layout.PROTOCOL_IN_IP] != UDP),
            ),
            f"{_TRIES_TO_FORWARD}, unless the packet is a ping": _delivers_only_if(_is_ping),
            "answers pings that are addressed to other machines": (
                _delivers_also_if(_is_icmp),
                _delivers_also_if(_is_ping),
            ),
            "tests the TTL of a packet that is addressed to the router, so a ping with TTL 1 "
            "expires": _delivers_only_if(lambda packet: packet[layout.TTL_IN_IP] > 1),
        },
    ),
    *make_faults(
        RouterModel.deliver_locally,
        {
            "answers any packet that is addressed to the router as if it were a ping": (
                partial(_answers_as_ping, lambda _: True)
            ),
            "answers any ICMP packet that is addressed to the router as if it were a ping": (
                partial(_answers_as_ping, _is_icmp)
            ),
            "treats a packet of any protocol as a ping if the first byte after the IP header "
            "is 8": partial(_answers_as_ping, _has_echo_request_type),
            "answers a ping that is addressed to the router, and then also forwards that ping": (
                _forwards_too
            ),
        },
    ),
    *make_faults(
        RouterModel.has_valid_icmp_checksum,
        {
            "answers a ping with a wrong ICMP checksum": lambda model, correct, message: True,
            "verifies the ICMP checksum over the first 8 bytes only": (
                lambda model, correct, message: correct(message[:8])
            ),
            "verifies the ICMP checksum over the first 4 bytes only": (
                lambda model, correct, message: correct(message[:4])
            ),
        },
    ),
    *make_faults(
        RouterModel.echo_data,
        {"does not copy the data of a ping into the echo reply": lambda *_: b""},
    ),
    *make_faults(
        RouterModel.forward,
        {"never forwards a packet out of the interface that received it": _never_out_of_ingress},
    ),
    *make_faults(
        RouterModel.forward,
        {"looks up the route before it tests the TTL": _looks_up_before_ttl},
        "Test the TTL first. The answer to an expired packet is ICMP time exceeded, even if no "
        "route matches the packet.",
        is_allowed=True,
    ),
    *make_faults(
        RouterModel.has_expired,
        {
            "treats a TTL of 0 as expired, but not a TTL of 1": lambda model, correct, ttl: ttl < 1,
            "treats a TTL of 1 as expired, but not a TTL of 0": (
                lambda model, correct, ttl: ttl == 1
            ),
            "treats a TTL of 2 or less as expired": lambda model, correct, ttl: ttl <= 2,
            "reads the TTL as a signed byte, so a TTL of 128 or more expires": (
                lambda model, correct, ttl: correct(ttl) or ttl >= 128,
                lambda model, correct, ttl: correct(ttl) or ttl > 128,
            ),
            "has the TTL test reversed, so it forwards only expired packets": (
                lambda model, correct, ttl: not correct(ttl)
            ),
            "forwards a packet whose TTL has expired": lambda *_: False,
        },
    ),
    *make_faults(
        RouterModel.send_error,
        {"sends time exceeded, and then also forwards the expired packet": _forwards_after_error},
    ),
    *make_faults(
        RouterModel.may_send_error,
        {
            # Each of these hides from the correct rule the field that forbids the error.
            "sends an ICMP error about an ICMP error": lambda model, correct, packet: correct(
                overwrite(packet, layout.PROTOCOL_IN_IP, bytes([UDP]))
            ),
            "sends an ICMP error about a fragment that is not the first": (
                lambda model, correct, packet: correct(
                    overwrite(packet, layout.FLAGS_AND_OFFSET_IN_IP.start, bytes(2))
                )
            ),
        },
    ),
    *make_faults(
        RouterModel.quote,
        {
            "quotes nothing of the original packet in its ICMP errors": lambda *_: b"",
            **{
                f"quotes only {size} bytes of the original packet in its ICMP errors": (
                    lambda model, correct, packet, size=size: packet[:size]
                )
                for size in (8, 20, 24)
            },
        },
    ),
    *make_faults(
        RouterModel.return_path,
        {
            "sends its ICMP messages back to the neighbour that the packet came from, with no "
            "route lookup": lambda model, correct, source, ingress: (ingress, None)
        },
        is_allowed=True,
    ),
    *make_faults(
        RouterModel.return_path,
        {
            "sends an ARP request for the destination of its ICMP messages instead of the next "
            "hop": _returns_straight_to_source
        },
    ),
    *make_faults(
        RouterModel.join_fragments,
        {
            # The correct rule sorts by the keys. Here they are 0, 1, 2 and so on, and not offsets.
            "joins fragments in the order in which they arrived": (
                lambda model, correct, fragments: correct(dict(enumerate(fragments.values())))
            )
        },
    ),
    *make_faults(
        RouterModel.fragment_offset,
        {
            "counts the offset of a fragment in bytes": (
                lambda model, correct, old_offset, bytes_sent: old_offset + bytes_sent
            ),
            "forgets the offset of a fragment when it splits that fragment again": (
                lambda model, correct, old_offset, bytes_sent: correct(0, bytes_sent)
            ),
        },
    ),
    *make_faults(
        RouterModel.copied_options,
        {"copies every option into every fragment": lambda model, correct, options: options},
    ),
]
