"""This module parses and builds OSPF's link-state advertisements, or LSAs (RFC 2328 A.4).

An LSA has a header of 20 bytes, and then a body whose form depends on the LSA's type. Only the
router that made an LSA ever builds it. All other routers pass its bytes on, and change only its
age.
"""

import struct
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

from router.drops import Drop, Malformed

MAX_AGE = 3600
"""An LSA of this age, in seconds, is no longer used."""
MAX_AGE_DIFF = 900
FIRST_SEQUENCE, LAST_SEQUENCE = -0x7FFFFFFF, 0x7FFFFFFF  # sequence numbers have a sign
INFINITY = 0xFFFFFF
"""In a summary-LSA or an AS-external-LSA, this cost means that the destination is unreachable."""
OPTION_E = 2
"""This bit of the options says that the area carries AS-external-LSAs."""
AREA_BORDER, AS_BOUNDARY = 1, 2
"""These are the flags B and E of a router-LSA."""

_HEADER = struct.Struct("!HBBIIiHH")
HEADER_SIZE = _HEADER.size
AGE_SIZE = 2
_CHECKSUM_OFFSET = 16
_ROUTER_START = struct.Struct("!BxH")  # the flags, the number of links
_LINK = struct.Struct("!IIBBH")  # the ID, the data, the type, the number of TOS metrics, the cost
_TOS_METRIC_SIZE = 4
_EXTERNAL = struct.Struct("!IIII")  # the mask, the bit E and the cost, a forwarding address, a tag
_TYPE_2_BIT = 1 << 31


class LsaType(IntEnum):
    """An ASBR is an AS boundary router: a router that advertises external routes."""

    ROUTER = 1
    NETWORK = 2
    SUMMARY = 3
    ASBR_SUMMARY = 4
    EXTERNAL = 5


KNOWN_TYPES = frozenset(LsaType)


class LinkType(IntEnum):
    """The type of a link in a router-LSA says what its `id` and its `data` mean."""

    POINT_TO_POINT = 1
    """The ID is the neighbour's router ID. The data is the router's own address on the link."""
    TRANSIT = 2
    """The ID is the designated router's address. The data is the router's own address."""
    STUB = 3
    """The ID and the data are the address and the mask of a subnet."""


class LsaKey(NamedTuple):
    """An LsaKey identifies an LSA. Each new version of that LSA is called an instance."""

    type: int
    id: int
    origin: int
    """This is the router ID of the advertising router."""


class LsaHeader(NamedTuple):
    """An LsaHeader identifies one instance of an LSA. Its fields are in the order of the wire."""

    age: int
    options: int
    type: int
    id: int
    origin: int
    sequence: int
    checksum: int
    length: int

    @property
    def key(self) -> LsaKey:
        return LsaKey(self.type, self.id, self.origin)

    @property
    def is_max_age(self) -> bool:
        return self.age >= MAX_AGE

    def is_newer_than(self, other: "LsaHeader") -> bool:
        """Compare two instances of one LSA (13.1). If neither is newer, they are the same."""
        if self.sequence != other.sequence:
            return self.sequence > other.sequence
        if self.checksum != other.checksum:
            return self.checksum > other.checksum
        if self.is_max_age or other.is_max_age:
            return not other.is_max_age
        return other.age - self.age > MAX_AGE_DIFF

    def is_same_instance(self, other: "LsaHeader") -> bool:
        return not self.is_newer_than(other) and not other.is_newer_than(self)

    def pack(self) -> bytes:
        return _HEADER.pack(*self)


class RouterLink(NamedTuple):
    """A RouterLink is one link in a router-LSA. `LinkType` explains its fields."""

    type: int
    id: int
    data: int
    cost: int


class RouterBody(NamedTuple):
    """A router-LSA lists the links of one router. Its ID is that router's ID."""

    flags: int
    links: tuple[RouterLink, ...]

    def pack(self) -> bytes:
        links = (_LINK.pack(link.id, link.data, link.type, 0, link.cost) for link in self.links)
        return _ROUTER_START.pack(self.flags, len(self.links)) + b"".join(links)


class NetworkBody(NamedTuple):
    """A network-LSA lists the routers on a broadcast link. Its ID is its origin's address there."""

    mask: int
    routers: tuple[int, ...]

    def pack(self) -> bytes:
        return struct.pack(f"!I{len(self.routers)}I", self.mask, *self.routers)


class SummaryBody(NamedTuple):
    """A summary-LSA gives the cost to a subnet, or to an AS boundary router, in another area."""

    mask: int
    cost: int

    def pack(self) -> bytes:
        return struct.pack("!II", self.mask, self.cost)


class ExternalBody(NamedTuple):
    """An AS-external-LSA describes a route that comes from outside OSPF, such as a static route."""

    mask: int
    cost: int
    is_type_2: bool = False
    """The cost of a type 2 route counts alone. A type 1 route adds the cost of the way to it."""
    forward_to: int = 0
    """Packets go to this address. If it is 0, they go to the advertising router."""

    def pack(self) -> bytes:
        type_bit = _TYPE_2_BIT if self.is_type_2 else 0
        return _EXTERNAL.pack(self.mask, type_bit | self.cost, self.forward_to, 0)


Body = RouterBody | NetworkBody | SummaryBody | ExternalBody


class Lsa(NamedTuple):
    """An Lsa is one instance of an LSA."""

    header: LsaHeader
    body: Body
    packed_body: bytes
    """These are the bytes of the body, including any fields that `body` leaves out."""

    def with_age(self, age: int) -> "Lsa":
        return Lsa(LsaHeader(min(age, MAX_AGE), *self.header[1:]), self.body, self.packed_body)

    def pack(self) -> bytes:
        return self.header.pack() + self.packed_body


def build(key: LsaKey, sequence: int, body: Body) -> Lsa:
    """Return a new instance of an LSA, with the age 0 and with its checksum."""
    packed = body.pack()
    header = LsaHeader(0, OPTION_E, *key, sequence, 0, HEADER_SIZE + len(packed))
    checked = (header.pack() + packed)[AGE_SIZE:]
    # Choose the two bytes that make both of Fletcher's sums zero (RFC 905, annex B).
    plain, weighted = _fletcher_sums(checked)
    bytes_after_first = len(checked) - (_CHECKSUM_OFFSET - AGE_SIZE) - 1
    first = (bytes_after_first * plain - weighted) % 255 or 255
    second = (-plain - first) % 255 or 255
    return Lsa(header._replace(checksum=first << 8 | second), body, packed)


def parse_header(data: bytes, offset: int = 0) -> LsaHeader:
    if len(data) - offset < HEADER_SIZE:
        raise Malformed(Drop.BAD_ROUTING_MESSAGE)
    return LsaHeader(*_HEADER.unpack_from(data, offset))


def parse(data: bytes) -> Lsa:
    """Parse exactly one LSA. Raise `Malformed` if its checksum, its type or its body is wrong."""
    header = parse_header(data)
    if header.length != len(data) or header.sequence < FIRST_SEQUENCE:
        raise Malformed(Drop.BAD_ROUTING_MESSAGE)
    if _fletcher_sums(data[AGE_SIZE:]) != (0, 0):  # the checksum does not cover the age
        raise Malformed(Drop.BAD_ROUTING_MESSAGE)
    try:
        return Lsa(header, _parse_body(header.type, data[HEADER_SIZE:]), data[HEADER_SIZE:])
    except struct.error:
        raise Malformed(Drop.BAD_ROUTING_MESSAGE) from None


def _fletcher_sums(data: bytes) -> tuple[int, int]:
    """Return the sum of the bytes, and the sum of the running sums, which shows their order."""
    return sum(data) % 255, sum(accumulate(data)) % 255


def _parse_body(lsa_type: int, data: bytes) -> Body:
    match lsa_type:
        case LsaType.ROUTER:
            return _parse_router_body(data)
        case LsaType.NETWORK:
            (mask,) = struct.unpack_from("!I", data)
            routers = tuple(router for (router,) in struct.iter_unpack("!I", data[4:]))
            return NetworkBody(mask, routers)
        case LsaType.SUMMARY | LsaType.ASBR_SUMMARY:
            mask, cost = struct.unpack_from("!II", data)
            return SummaryBody(mask, cost & INFINITY)
        case LsaType.EXTERNAL:
            mask, cost, forward_to, _tag = _EXTERNAL.unpack_from(data)
            return ExternalBody(mask, cost & INFINITY, bool(cost & _TYPE_2_BIT), forward_to)
    raise Malformed(Drop.BAD_ROUTING_MESSAGE)


def _parse_router_body(data: bytes) -> RouterBody:
    flags, count = _ROUTER_START.unpack_from(data)
    links = []
    offset = _ROUTER_START.size
    for _ in range(count):
        link_id, link_data, link_type, tos_count, cost = _LINK.unpack_from(data, offset)
        links.append(RouterLink(link_type, link_id, link_data, cost))
        offset += _LINK.size + tos_count * _TOS_METRIC_SIZE  # RFC 2328 no longer uses TOS metrics
    return RouterBody(flags, tuple(links))
