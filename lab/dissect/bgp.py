"""This module describes the BGP messages (RFC 4271) in one TCP segment.

TCP carries a stream, so a segment can hold several messages, and can begin or end in the middle of
one. Each segment is read alone. A marker of sixteen 0xff bytes shows where a message begins.

The two OPEN messages of a session decide how its UPDATEs are encoded, and a capture may have missed
them. Scapy's BGPUpdate layer assumes AS numbers of 2 bytes, which few routers still send. So this
module cuts an UPDATE into its parts, and chooses the Scapy layer that fits each part.
"""

import re
from collections.abc import Callable, Iterator

from lab.dissect.message import (
    UnreadableMessage,
    first_few,
    printable,
    require,
    with_facts,
)

_MARKER = re.compile(rb"\xff{16}(?!\xff)")  # The message before it may end with 0xff.
_HEADER_SIZE = 19
_MAX_MESSAGES_SHOWN = 3
_MAX_AS_NUMBERS_SHOWN = 8

_CAPABILITIES_PARAMETER = 2
_FOUR_BYTE_AS_CAPABILITY = 65
_SHUTDOWN_ERRORS = ((6, 2), (6, 4))  # These can carry a text from the operator (RFC 9003).

# These are the types of path attribute. The last two carry IPv6 routes (RFC 4760).
_AS_PATH = 2
_NEXT_HOP = 3
_MP_REACH = 14
_MP_UNREACH = 15
_EXTENDED_LENGTH_FLAG = 0x10
_IPV6_UNICAST = b"\0\2\1"
_PATH_ID_SIZE = 4
# The types of AS path segment are set, sequence, and the two for confederations (RFC 5065).
_SEGMENT_FORMATS = {1: "{{{}}}", 2: "{}", 3: "({})", 4: "[{}]"}


def describe_bgp(segment: bytes) -> str:
    """Describe the messages in a segment, with a plus sign between them."""
    from scapy.contrib.bgp import BGPHeader

    require(segment)
    marker = _MARKER.search(segment)
    start = marker.start() if marker else len(segment)
    phrases = [f"continuation ({start} bytes)"] if start else []
    while start < len(segment):
        rest = segment[start:]
        if len(rest) < _HEADER_SIZE:
            phrases.append(f"start of a message ({len(rest)} bytes)")
            break
        require(_MARKER.match(rest))
        header = BGPHeader(rest[:_HEADER_SIZE])
        require(header.len >= _HEADER_SIZE)
        name, list_facts = _MESSAGE_TYPES[header.type]
        if header.len > len(rest):
            phrases.append(f"{name} (first {len(rest)} of {header.len} bytes)")
        elif len(phrases) < _MAX_MESSAGES_SHOWN:
            phrases.append(with_facts(name, list_facts(rest[_HEADER_SIZE : header.len])))
        else:  # This message is only counted, so no time is spent on reading it.
            phrases.append(name)
        start += header.len
    shown = " + ".join(phrases[:_MAX_MESSAGES_SHOWN])
    left_out = len(phrases) - _MAX_MESSAGES_SHOWN
    return f"BGP {shown} + {left_out} more" if left_out > 0 else f"BGP {shown}"


def _take(data: bytes, size: int) -> tuple[bytes, bytes]:
    """Return the first `size` bytes, which must all be there, and the rest."""
    require(size <= len(data))
    return data[:size], data[size:]


def _take_counted(data: bytes, length_size: int) -> tuple[bytes, bytes]:
    """Return a value that follows its length, and the rest. The length has `length_size` bytes."""
    length, rest = _take(data, length_size)
    return _take(rest, int.from_bytes(length, "big"))


def _open_facts(body: bytes) -> list[str]:
    from scapy.contrib.bgp import BGPOpen

    message = BGPOpen(body)
    as_number = message.my_as
    # An AS number that needs 4 bytes is in a capability (RFC 6793). One parameter can hold several
    # capabilities, of which Scapy reads only the first.
    for parameter in message.opt_params:
        rest = parameter.original[2:] if parameter.param_type == _CAPABILITIES_PARAMETER else b""
        while rest:
            code = rest[0]
            value, rest = _take_counted(rest[1:], 1)
            if code == _FOUR_BYTE_AS_CAPABILITY:
                as_number = int.from_bytes(value, "big")
    return [f"AS {as_number}", f"router ID {message.bgp_id}", f"hold time {message.hold_time} s"]


def _notification_facts(body: bytes) -> list[str]:
    from scapy.contrib.bgp import BGPNotification

    message = BGPNotification(body)
    error = message.sprintf("%error_code%")
    if message.error_subcode:
        error += message.sprintf(": %error_subcode%")
    if (message.error_code, message.error_subcode) in _SHUTDOWN_ERRORS and message.data:
        text = message.data[1:]  # The first byte is the length.
        if text:
            return [error, f'"{printable(text)}"']
    return [error]


def _update_facts(body: bytes) -> list[str]:
    from scapy.contrib.bgp import BGPPAMPReachNLRI, BGPPANextHop

    withdrawn_part, rest = _take_counted(body, 2)
    attribute_part, announced_part = _take_counted(rest, 2)
    attributes = dict(_attributes(attribute_part))
    announced = _prefixes(announced_part, ipv6=False)
    withdrawn = _prefixes(withdrawn_part, ipv6=False)
    next_hop = BGPPANextHop(attributes[_NEXT_HOP]).next_hop if attributes.get(_NEXT_HOP) else None

    reach, unreach = (attributes.get(code, _IPV6_UNICAST) for code in (_MP_REACH, _MP_UNREACH))
    if not (reach.startswith(_IPV6_UNICAST) and unreach.startswith(_IPV6_UNICAST)):
        return ["another address family"]
    withdrawn += _prefixes(unreach.removeprefix(_IPV6_UNICAST), ipv6=True)
    if _MP_REACH in attributes:
        _, rest = _take_counted(reach.removeprefix(_IPV6_UNICAST), 1)  # This skips the next hop.
        announced += _prefixes(rest[1:], ipv6=True)  # A reserved byte comes first.
        addresses = BGPPAMPReachNLRI(reach.removesuffix(rest[1:]))
        next_hop = addresses.nh_v6_global or addresses.nh_v6_addr

    facts = []
    if announced:
        facts.append(f"announces {' '.join(first_few(announced))}")
        if _AS_PATH in attributes:
            facts.append(f"AS path {_as_path(attributes[_AS_PATH]) or 'empty'}")
        if next_hop:
            facts.append(f"next hop {next_hop}")
    if withdrawn:
        facts.append(f"withdraws {' '.join(first_few(withdrawn))}")
    if facts:
        return facts
    # An empty UPDATE says that the sender has sent its whole table (RFC 4724, section 2).
    return ["End-of-RIB" if set(attributes) <= {_MP_UNREACH} else "no prefixes"]


def _attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the value of each path attribute."""
    while data:
        (flags, code), data = _take(data, 2)
        value, data = _take_counted(data, 2 if flags & _EXTENDED_LENGTH_FLAG else 1)
        yield code, value


def _prefixes(data: bytes, ipv6: bool) -> list[str]:
    """Return a list of prefixes. With ADD-PATH (RFC 7911), each follows a path ID."""
    from scapy.contrib.bgp import BGPNLRI_IPv4, BGPNLRI_IPv6

    layer, max_length = (BGPNLRI_IPv6, 128) if ipv6 else (BGPNLRI_IPv4, 32)
    # Without path IDs, two zeros would be the default route twice. So they begin a path ID.
    id_size = _PATH_ID_SIZE if data.startswith(b"\0\0") else 0
    prefixes = []
    while data:
        _, data = _take(data, id_size)
        length = data[0]
        require(length <= max_length)
        prefix, data = _take(data, 1 + (length + 7) // 8)
        prefixes.append(layer(prefix).prefix)
    return prefixes


def _as_path(data: bytes) -> str:
    """Return an AS path. Its numbers have 4 bytes each if that fits its length, or else 2."""
    try:
        return " ".join(_as_path_segments(data, 4))
    except UnreadableMessage:
        return " ".join(_as_path_segments(data, 2))


def _as_path_segments(data: bytes, number_size: int) -> Iterator[str]:
    from scapy.contrib.bgp import BGPPAAS4BytesPath, BGPPAASPath

    layer = BGPPAAS4BytesPath.ASPathSegment if number_size == 4 else BGPPAASPath.ASPathSegment
    while data:
        (segment_type, count), _ = _take(data, 2)
        require(segment_type in _SEGMENT_FORMATS and count)
        segment, data = _take(data, 2 + count * number_size)
        numbers = [str(number) for number in layer(segment).segment_value]
        shown = " ".join(first_few(numbers, _MAX_AS_NUMBERS_SHOWN))
        yield _SEGMENT_FORMATS[segment_type].format(shown)


def _no_facts(_body: bytes) -> list[str]:
    return []


_MESSAGE_TYPES: dict[int, tuple[str, Callable[[bytes], list[str]]]] = {
    1: ("OPEN", _open_facts),
    2: ("UPDATE", _update_facts),
    3: ("NOTIFICATION", _notification_facts),
    4: ("KEEPALIVE", _no_facts),
    5: ("ROUTE-REFRESH", _no_facts),
}
