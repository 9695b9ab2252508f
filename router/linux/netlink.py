"""This module builds and parses rtnetlink(7) messages, which `ip` and the kernel exchange.

A message has a header, then a fixed structure that depends on its kind, and then attributes. An
attribute has a length, a type and a value. Messages and attributes are padded to a multiple of
four bytes. Numbers are in the machine's byte order, but IP addresses are in network byte order.
"""

import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from router.linux import raw
from router.wire.address import Address, Prefix

# These are kinds of message (NLMSG_* and RTM_* in Linux's header files).
ERROR, DONE = 2, 3
NEW_LINK = 16
NEW_ADDRESS, DELETE_ADDRESS, GET_ADDRESSES = 20, 21, 22
NEW_ROUTE, DELETE_ROUTE, GET_ROUTES = 24, 25, 26
NEW_NEIGHBOUR = 28

REPLACE, ONLY_IF_NEW, CREATE, APPEND = 0x100, 0x200, 0x400, 0x800
"""These are flags of a message that adds something (NLM_F_*)."""
LINKS, ADDRESSES, ROUTES = 0x1, 0x10, 0x40
"""These are the groups of notifications that a socket can subscribe to (RTMGRP_*)."""
IS_UP, HAS_CARRIER = 0x1, 0x40
"""These are flags of an interface (IFF_UP and IFF_RUNNING)."""
MAIN_TABLE, LOCAL_TABLE = 254, 255
FROM_KERNEL, STATIC = 2, 4
"""These say who made a route (RTPROT_*). `ip route` prints this after `proto`."""
TYPES = {"unicast": 1, "blackhole": 6, "unreachable": 7, "prohibit": 8}

_HEADER = struct.Struct("=IHHII")  # length, kind, flags, sequence number, sender
_ROUTE = struct.Struct("=8BI")  # struct rtmsg
_ADDRESS = struct.Struct("=xB2xI")  # struct ifaddrmsg: prefix length, interface index
_NEXT_HOP = struct.Struct("=H2x4s")  # struct rtnexthop: length, interface index
_ATTRIBUTE = struct.Struct("=HH")  # struct rtattr: length, type
_SENDER_OFFSET = 12  # where the sender is in `_HEADER`
_MAX_DATAGRAM = 65536

# These constants have the names that Linux gives them.
_NLM_F_REQUEST, _NLM_F_DUMP = 0x1, 0x300
_RTA_DST = 1
_RTA_OIF = 4
_RTA_GATEWAY = 5
_RTA_PRIORITY = 6
_RTA_MULTIPATH = 9
_IFA_LOCAL = 2
_NDA_DST, _NDA_LLADDR = 1, 2
_RTNH_F_ONLINK = 0x4
_NUD_PERMANENT = 0x80
_RT_SCOPE_UNIVERSE, _RT_SCOPE_LINK, _RT_SCOPE_NOWHERE = 0, 253, 255
_BPF_LOAD_WORD = 0x20  # BPF_LD | BPF_W | BPF_ABS
_BPF_JUMP_IF_EQUAL = 0x15  # BPF_JMP | BPF_JEQ | BPF_K


class KernelRoute(NamedTuple):
    """A KernelRoute is a route as the kernel describes it. `interface` is an interface index."""

    prefix: Prefix
    protocol: int
    type: int = 0
    interface: int = 0
    gateway: int = 0
    metric: int = 0
    on_link: bool = False
    """If this is true, the kernel accepts a gateway that is in no subnet of the interface."""
    table: int = MAIN_TABLE
    multipath: bool = False
    """If this is true, the route has several next hops. `interface` and `gateway` are the first."""


def open_socket(news: int = 0) -> socket.socket:
    """Open a netlink socket. `news` has the groups of notifications to receive, such as LINKS."""
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    sock.bind((0, news))
    sock.setblocking(False)
    return sock


def ignore_events_from(listener: socket.socket, sender: socket.socket) -> None:
    """Make `listener` ignore the notifications of changes that `sender` has caused."""
    sender_id, _ = sender.getsockname()
    # BPF loads a word in network byte order, so the id that it is compared with needs `htonl`.
    program = [
        (_BPF_LOAD_WORD, 0, 0, _SENDER_OFFSET),
        (_BPF_JUMP_IF_EQUAL, 0, 1, socket.htonl(sender_id)),  # if not equal, skip one step
        *raw.KEEP_NONE,
        *raw.KEEP_ALL,
    ]
    raw.set_filter(listener, program)


def receive(sock: socket.socket) -> Iterator[tuple[int, int, bytes]]:
    """Yield the kind, flags and body of each waiting message. Raise OSError if some were lost."""
    while True:
        try:
            data = sock.recv(_MAX_DATAGRAM)
        except BlockingIOError:
            return
        at = 0
        while at + _HEADER.size <= len(data):
            length, kind, flags, _, _ = _HEADER.unpack_from(data, at)
            yield kind, flags, data[at + _HEADER.size : at + length]
            at += _aligned(length)


def discard(sock: socket.socket) -> None:
    """Read and discard the waiting messages."""
    try:
        while sock.recv(_MAX_DATAGRAM):
            pass
    except OSError:
        return


def dump(request: int) -> Iterator[bytes]:
    """Yield the body of each IPv4 object of one kind, for a request such as GET_ROUTES."""
    with open_socket() as sock:
        sock.setblocking(True)
        only_ipv4 = bytes([socket.AF_INET]).ljust(_ROUTE.size, b"\0")
        sock.send(_message(request, _NLM_F_DUMP, only_ipv4))
        for kind, _, body in receive(sock):
            if kind in (DONE, ERROR):
                return
            yield body


def addresses() -> dict[int, tuple[Address, ...]]:
    """Return the IPv4 addresses of every interface, by interface index."""
    found: dict[int, tuple[Address, ...]] = {}
    for body in dump(GET_ADDRESSES):
        length, index = _ADDRESS.unpack_from(body)
        attributes = _attributes(body[_ADDRESS.size :])
        address = Address(int.from_bytes(attributes[_IFA_LOCAL], "big"), length)
        found[index] = (*found.get(index, ()), address)
    return found


def parse_link(body: bytes) -> tuple[int, int]:
    """Return the index and the flags of the interface that a link message describes."""
    index, flags = struct.unpack_from("=4xiI", body)  # struct ifinfomsg
    return index, flags


def parse_route(body: bytes) -> KernelRoute:
    _, length, _, _, table, protocol, _, route_type, flags = _ROUTE.unpack_from(body)
    attributes = _attributes(body[_ROUTE.size :])
    if next_hops := attributes.get(_RTA_MULTIPATH):
        # Use the interface and the attributes of the first next hop.
        size, interface = _NEXT_HOP.unpack_from(next_hops)
        attributes[_RTA_OIF] = interface
        attributes |= _attributes(next_hops[_NEXT_HOP.size : size])
    # A missing attribute counts as 0.
    network = int.from_bytes(attributes.get(_RTA_DST, b""), "big")
    gateway = int.from_bytes(attributes.get(_RTA_GATEWAY, b""), "big")
    (index,) = struct.unpack("=I", attributes.get(_RTA_OIF, bytes(4)))
    (metric,) = struct.unpack("=I", attributes.get(_RTA_PRIORITY, bytes(4)))
    return KernelRoute(
        prefix=Prefix(network, length),
        protocol=protocol,
        type=route_type,
        interface=index,
        gateway=gateway,
        metric=metric,
        on_link=bool(flags & _RTNH_F_ONLINK),
        table=table,
        multipath=bool(next_hops),
    )


def route_message(kind: int, flags: int, route: KernelRoute) -> bytes:
    """Return a message that adds or deletes a route. When deleting, a field of 0 matches all."""
    if kind == DELETE_ROUTE:
        scope = _RT_SCOPE_NOWHERE  # this matches every scope
    elif route.interface and not route.gateway:
        scope = _RT_SCOPE_LINK
    else:
        scope = _RT_SCOPE_UNIVERSE
    body = _ROUTE.pack(
        socket.AF_INET,
        route.prefix.length,
        0,  # the length of a source prefix
        0,  # the TOS
        route.table,
        route.protocol,
        scope,
        route.type,
        _RTNH_F_ONLINK if route.on_link else 0,
    )
    for name, value, layout in (
        (_RTA_DST, route.prefix.network, "!I"),
        (_RTA_GATEWAY, route.gateway, "!I"),
        (_RTA_OIF, route.interface, "=I"),
        (_RTA_PRIORITY, route.metric, "=I"),
    ):
        if value:
            body += attribute(name, struct.pack(layout, value))
    return _message(kind, flags, body)


def neighbour_message(interface: int, address: int, mac: bytes) -> bytes:
    """Return a message that adds an ARP entry which never expires."""
    body = struct.pack("=B3xiH2x", socket.AF_INET, interface, _NUD_PERMANENT)  # struct ndmsg
    body += attribute(_NDA_DST, address.to_bytes(4, "big")) + attribute(_NDA_LLADDR, mac)
    return _message(NEW_NEIGHBOUR, CREATE | REPLACE, body)


def _message(kind: int, flags: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind, flags | _NLM_F_REQUEST, 0, 0) + body


def attribute(name: int, value: bytes) -> bytes:
    """Return an attribute with its padding. `name` is the attribute's type."""
    length = _ATTRIBUTE.size + len(value)
    return (_ATTRIBUTE.pack(length, name) + value).ljust(_aligned(length), b"\0")


def _attributes(data: bytes) -> dict[int, bytes]:
    """Return the value of each attribute in `data`, by its type."""
    values = {}
    while len(data) >= _ATTRIBUTE.size:
        length, name = _ATTRIBUTE.unpack_from(data)
        values[name] = data[_ATTRIBUTE.size : length]
        data = data[_aligned(max(length, _ATTRIBUTE.size)) :]
    return values


def _aligned(length: int) -> int:
    """Round a length up to a multiple of four."""
    return (length + 3) // 4 * 4
