"""This module parses and builds the five types of OSPF packet (RFC 2328 A.3)."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.wire import lsa
from router.wire.address import parse_ip
from router.wire.checksum import checksum, with_checksum
from router.wire.lsa import LsaHeader, LsaKey

IP_PROTOCOL = 89
ALL_SPF_ROUTERS = parse_ip("224.0.0.5")
ALL_D_ROUTERS = parse_ip("224.0.0.6")
"""Only the designated router and the backup designated router listen to this group."""
INIT, MORE, MASTER = 4, 2, 1
"""These are the flags I, M and MS of a Database Description."""
NO_AUTHENTICATION = 0

_VERSION = 2
# The fields are the version, type, length, router ID, area, checksum and type of authentication.
_HEADER = struct.Struct("!BBHIIHH8x")
_CHECKSUM_OFFSET = 12
_AUTHENTICATION = slice(16, 24)
_HELLO = struct.Struct("!IHBBIII")
_DESCRIPTION = struct.Struct("!HBBI")
_REQUEST = struct.Struct("!III")
_COUNT = struct.Struct("!I")
REQUEST_SIZE = _REQUEST.size
MAX_OVERHEAD = _HEADER.size + _DESCRIPTION.size
"""No packet but a Hello has more than this many bytes before its list."""


class Hello(NamedTuple):
    """A Hello finds the neighbours on a link, and shows that its sender is alive."""

    mask: int
    interval: int
    options: int
    priority: int
    dead_interval: int
    designated: int
    """This is the address of the designated router, or 0 if the sender knows none."""
    backup: int
    neighbours: Sequence[int]
    """These are the IDs of the routers whose Hellos the sender has received."""


class Description(NamedTuple):
    """A Database Description lists a part of the sender's database, by the LSAs' headers."""

    mtu: int
    options: int
    flags: int
    sequence: int
    headers: Sequence[LsaHeader]


class LsRequest(NamedTuple):
    """A Link State Request asks for whole LSAs."""

    keys: Sequence[LsaKey]


class LsUpdate(NamedTuple):
    """A Link State Update carries whole LSAs. They stay bytes here, as each is checked alone."""

    lsas: Sequence[bytes]


class LsAck(NamedTuple):
    """A Link State Acknowledgment confirms that these instances of LSAs have arrived."""

    headers: Sequence[LsaHeader]


OspfBody = Hello | Description | LsRequest | LsUpdate | LsAck
_TYPES: dict[type, int] = {Hello: 1, Description: 2, LsRequest: 3, LsUpdate: 4, LsAck: 5}


class OspfPacket(NamedTuple):
    """An OspfPacket has the fields of the common header, and the body of one of the five types."""

    router_id: int
    area: int
    body: OspfBody
    authentication: int = NO_AUTHENTICATION


def parse(data: bytes) -> OspfPacket:
    """Parse a packet, or raise `Malformed`. Bytes after the packet's own length are ignored."""
    try:
        version, packet_type, length, router_id, area, _, auth = _HEADER.unpack_from(data)
        if version != _VERSION or not _HEADER.size <= length <= len(data):
            raise Malformed(Drop.BAD_ROUTING_MESSAGE)
        # The checksum leaves out the authentication data. A signed packet has no checksum.
        checked = data[: _AUTHENTICATION.start] + data[_AUTHENTICATION.stop : length]
        if auth == NO_AUTHENTICATION and checksum(checked):
            raise Malformed(Drop.BAD_ROUTING_MESSAGE)
        body = _parse_body(packet_type, data[_HEADER.size : length])
    except struct.error:
        raise Malformed(Drop.BAD_ROUTING_MESSAGE) from None
    return OspfPacket(router_id, area, body, auth)


def build(packet: OspfPacket) -> bytes:
    body = _build_body(packet.body)
    packet_type, length = _TYPES[type(packet.body)], _HEADER.size + len(body)
    header = _HEADER.pack(
        _VERSION, packet_type, length, packet.router_id, packet.area, 0, packet.authentication
    )
    return with_checksum(header + body, at=_CHECKSUM_OFFSET)


def _parse_body(packet_type: int, data: bytes) -> OspfBody:
    if packet_type == _TYPES[Hello]:
        neighbours = [router for (router,) in _COUNT.iter_unpack(data[_HELLO.size :])]
        return Hello._make((*_HELLO.unpack_from(data), neighbours))
    if packet_type == _TYPES[Description]:
        headers = _parse_headers(data[_DESCRIPTION.size :])
        return Description._make((*_DESCRIPTION.unpack_from(data), headers))
    if packet_type == _TYPES[LsRequest]:
        return LsRequest([LsaKey(*fields) for fields in _REQUEST.iter_unpack(data)])
    if packet_type == _TYPES[LsUpdate]:
        return LsUpdate(_split_lsas(data))
    if packet_type == _TYPES[LsAck]:
        return LsAck(_parse_headers(data))
    raise Malformed(Drop.BAD_ROUTING_MESSAGE)


def _parse_headers(data: bytes) -> list[LsaHeader]:
    return [lsa.parse_header(data, offset) for offset in range(0, len(data), lsa.HEADER_SIZE)]


def _split_lsas(data: bytes) -> list[bytes]:
    (count,) = _COUNT.unpack_from(data)
    lsas = []
    start = _COUNT.size
    for _ in range(count):
        end = start + lsa.parse_header(data, start).length
        if not start + lsa.HEADER_SIZE <= end <= len(data):
            raise Malformed(Drop.BAD_ROUTING_MESSAGE)
        lsas.append(data[start:end])
        start = end
    return lsas


def _build_body(body: OspfBody) -> bytes:
    match body:
        case Hello():
            *fields, _ = body
            return _HELLO.pack(*fields) + b"".join(map(_COUNT.pack, body.neighbours))
        case Description():
            *fields, _ = body
            return _DESCRIPTION.pack(*fields) + b"".join(header.pack() for header in body.headers)
        case LsRequest():
            return b"".join(_REQUEST.pack(*key) for key in body.keys)
        case LsUpdate():
            return _COUNT.pack(len(body.lsas)) + b"".join(body.lsas)
        case LsAck():
            return b"".join(header.pack() for header in body.headers)
