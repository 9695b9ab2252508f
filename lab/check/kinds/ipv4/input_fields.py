"""This module lists the fields of a packet that the engine's experiments can change.

When a router handles a packet wrongly, the engine changes one field at a time and sends the packet
again. That shows which values the failure depends on. The name of a field becomes part of a
finding, as in "Your router does not forward a packet, if the protocol is TCP".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from socket import inet_aton
from typing import Any

from lab.check.engine.model import ExpectedOutput, Field, InputField
from lab.check.harness.trace import Send, Setup
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.model import fields
from lab.check.kinds.ipv4.model.fields import (
    ICMP,
    TCP,
    UDP,
    internet_checksum,
    overwrite,
    pack_u16,
    to_int,
)
from lab.check.kinds.ipv4.neighbour import Neighbour, mac_bytes
from lab.check.kinds.ipv4.peers import ArpPeers

_PROTOCOLS = {"ICMP": ICMP, "UDP": UDP, "TCP": TCP}
_MIN_PACKET_BYTES = layout.IP_HEADER_SIZE + layout.UDP_HEADER_SIZE
_MAX_PACKET_BYTES = 1500
_FILLER = bytes(range(1, 251)) * 6
"""A packet is made longer with these bytes. There are enough for the largest packet."""
_ECHO_REQUEST_TYPE_AND_CODE = bytes([layout.ICMP_ECHO_REQUEST, 0])
_SOURCE_PORT = b"\xa0\x01"
"""A packet that is changed to UDP or TCP gets this source port."""


def fix_checksums(frame: bytes) -> bytes:
    """Return the frame with correct lengths and checksums in its IP, ICMP or UDP headers.

    The UDP checksum is set to zero, which means that the datagram has no checksum.
    """
    frame = overwrite(frame, layout.IP_LENGTH.start, pack_u16(len(frame) - layout.IP_START))
    frame = _recompute_checksum(frame, layout.IP_CHECKSUM, layout.IP_HEADER)
    if frame[layout.IP_PROTOCOL] == ICMP:
        return _recompute_checksum(frame, layout.ICMP_CHECKSUM, slice(layout.IP_BODY_START, None))
    if frame[layout.IP_PROTOCOL] == UDP:
        udp_length = pack_u16(len(frame) - layout.IP_BODY_START)
        frame = overwrite(frame, layout.UDP_LENGTH.start, udp_length)
        return overwrite(frame, layout.UDP_CHECKSUM.start, bytes(2))
    return frame


def _recompute_checksum(frame: bytes, checksum: slice, covered: slice) -> bytes:
    frame = overwrite(frame, checksum.start, bytes(2))
    return overwrite(frame, checksum.start, internet_checksum(frame[covered]))


def _can_be_varied(frame: bytes) -> bool:
    """Return whether the frame is an IPv4 packet with a valid checksum and no options."""
    return (
        frame.startswith(layout.TYPE_IPV4 + layout.USUAL_VERSION_IHL, layout.ETH_TYPE.start)
        and len(frame) >= layout.DATA_START
        and internet_checksum(frame[layout.IP_HEADER]) == bytes(2)
    )


def _input_field(
    name: str,
    read: Callable[[Send, ExpectedOutput], Any],
    values: Callable[[Setup], Sequence[Any]],
    change: Callable[[Setup, Send, Any], Send | bytes],
) -> InputField:
    """Make an input field. After each change, the packet's lengths and checksums are corrected.

    `read` returns the field's value in a step, and `values` returns the values to try. `change`
    sets a new value, and returns either the new step or only its frame.
    """

    def value_in(output: ExpectedOutput) -> Any:
        if output.cause and _can_be_varied(output.cause.data):
            return read(output.cause, output)
        return None

    def write(setup: Setup, send: Send, value: Any) -> Send:
        changed = change(setup, send, value)
        send = changed if isinstance(changed, Send) else replace(send, data=changed)
        return replace(send, data=fix_checksums(send.data))

    return InputField(name, value_in, lambda setup, _: values(setup), write)


def _header_field(field: Field, *values: int, mask: int = 0xFFFF) -> InputField:
    """Make an input field for a number of one or two bytes.

    `values` are the values to try. Only the bits of `mask` change.
    """
    size = len(field.extract(bytes(layout.DATA_START)))

    def read(send: Send, _output: ExpectedOutput) -> int:
        return to_int(field.extract(send.data)) & mask

    def change(_setup: Setup, send: Send, value: int) -> bytes:
        other_bits = to_int(field.extract(send.data)) & ~mask
        return overwrite(send.data, field.start, pack_u16(other_bits | (value & mask))[-size:])

    return _input_field(field.name, read, lambda _: values, change)


def _neighbours_by_interface(setup: Setup) -> dict[str, Neighbour]:
    """Return the first neighbour on each of the router's interfaces."""
    neighbours = setup.peers.all_neighbours if isinstance(setup.peers, ArpPeers) else []
    # A later entry replaces an earlier one, so the reversed order keeps the first neighbour.
    return {neighbour.interface: neighbour for neighbour in reversed(neighbours)}


def _interface_names(setup: Setup) -> list[str]:
    return sorted(_neighbours_by_interface(setup))


def _read_protocol(send: Send, _output: ExpectedOutput) -> str | None:
    for name, number in _PROTOCOLS.items():
        if send.data[layout.IP_PROTOCOL] == number:
            return name
    return None


def _with_protocol(_setup: Setup, send: Send, name: str) -> bytes:
    frame = overwrite(send.data, layout.IP_PROTOCOL, bytes([_PROTOCOLS[name]]))
    start_of_body = _ECHO_REQUEST_TYPE_AND_CODE if name == "ICMP" else _SOURCE_PORT
    return overwrite(frame, layout.IP_BODY_START, start_of_body)


def _with_length(_setup: Setup, send: Send, size: int) -> bytes:
    size = min(max(size, _MIN_PACKET_BYTES), _MAX_PACKET_BYTES)
    return (send.data + _FILLER)[: layout.IP_START + size]


def _with_ingress(setup: Setup, send: Send, interface: str) -> Send:
    """Return the step with its packet sent by the neighbour on another interface.

    A packet for the router's address on the old interface goes to its address on the new one.
    """
    neighbours = _neighbours_by_interface(setup)
    old, new = neighbours[send.interface], neighbours[interface]
    frame = overwrite(send.data, 0, mac_bytes(new.router_mac) + mac_bytes(new.mac))
    frame = overwrite(frame, layout.IP_SOURCE.start, inet_aton(new.ip))
    if frame[layout.IP_DESTINATION] == inet_aton(old.router_ip):
        frame = overwrite(frame, layout.IP_DESTINATION.start, inet_aton(new.router_ip))
    return replace(send, interface=interface, data=frame)


def _read_egress(_send: Send, output: ExpectedOutput) -> str | None:
    return output.interface if output.role.category in ("forwarded", "arp") else None


def _with_egress(setup: Setup, send: Send, interface: str) -> bytes:
    """Return the frame with the neighbour on another interface as its packet's destination."""
    destination = _neighbours_by_interface(setup)[interface].ip
    return overwrite(send.data, layout.IP_DESTINATION.start, inet_aton(destination))


_FLAGS_START = layout.IP_FLAGS_AND_OFFSET.start
_FRAGMENT_OFFSET = Field("the fragment offset", _FLAGS_START, layout.IP_FLAGS_AND_OFFSET.stop)
_FLAGS = Field("the IP flags field", _FLAGS_START, _FLAGS_START + 1)
_FLAGS_MASK = 0xE0
_FIRST_BYTE_OF_BODY = Field(
    "the first byte after the IP header", layout.IP_BODY_START, layout.IP_BODY_START + 1
)
_LAST_BYTE_OF_DESTINATION = Field(
    "the last byte of the destination", layout.IP_DESTINATION.stop - 1, layout.IP_DESTINATION.stop
)

INPUT_FIELDS = [
    _input_field("the protocol", _read_protocol, lambda _: list(_PROTOCOLS), _with_protocol),
    _input_field(
        "the packet's length",
        lambda send, _: len(send.data) - layout.IP_START,
        lambda _: (84, _MIN_PACKET_BYTES, 500),
        _with_length,
    ),
    _input_field(
        "the incoming interface", lambda send, _: send.interface, _interface_names, _with_ingress
    ),
    _input_field("the outgoing interface", _read_egress, _interface_names, _with_egress),
    _header_field(fields.TTL, 64, 1),
    _header_field(fields.TOS, 0),
    _header_field(_FRAGMENT_OFFSET, 0, mask=layout.FRAGMENT_OFFSET_MASK),
    _header_field(_FLAGS, 0, mask=_FLAGS_MASK),
    _header_field(fields.IDENTIFICATION, 1),
    _header_field(_FIRST_BYTE_OF_BODY, layout.ICMP_ECHO_REQUEST, _SOURCE_PORT[0]),
    _header_field(_LAST_BYTE_OF_DESTINATION, 2),
]
