"""The messages of rtnetlink(7), by which programs such as `ip` talk to the kernel."""

import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from router.linux import raw
from router.wire.address import Address, Prefix

ERROR, DONE = 2, 3
NEW_LINK = 16
NEW_ADDRESS, DELETE_ADDRESS, GET_ADDRESSES = 20, 21, 22
NEW_ROUTE, DELETE_ROUTE, GET_ROUTES = 24, 25, 26
NEW_NEIGHBOUR = 28
REPLACE, ONLY_IF_NEW, CREATE, APPEND = 0x100, 0x200, 0x400, 0x800
LINKS, ADDRESSES, ROUTES = 0x1, 0x10, 0x40
"""The news that a socket can ask for."""
IS_UP, HAS_CARRIER = 0x1, 0x40
MAIN_TABLE, LOCAL_TABLE = 254, 255
FROM_KERNEL, STATIC = 2, 4
"""Who made a route: what `ip route` prints after `proto`."""
TYPES = {"unicast": 1, "blackhole": 6, "unreachable": 7, "prohibit": 8}

_HEADER = struct.Struct("=IHHII")  # length, kind, flags, sequence number, sender
_ROUTE = struct.Struct("=8BI")
_REQUEST, _DUMP = 0x1, 0x300
_DESTINATION, _LOCAL, _INTERFACE, _GATEWAY, _METRIC, _NEXT_HOPS = 1, 2, 4, 5, 6, 9
_ON_LINK, _PERMANENT = 0x4, 0x80
_GLOBAL, _LINK, _ANY_SCOPE = 0, 253, 255


class KernelRoute(NamedTuple):
    prefix: Prefix
    protocol: int
    type: int = 0
    interface: int = 0
    gateway: int = 0
    metric: int = 0
    on_link: bool = False
    """Whether the gateway is to be believed although it is in no subnet of the interface."""
    table: int = MAIN_TABLE
    multipath: bool = False
    """Then the interface and the gateway are those of the first next hop."""


def open_socket(news: int = 0) -> socket.socket:
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    sock.bind((0, news))
    sock.setblocking(False)
    return sock


def ignore_events_from(listener: socket.socket, sender: socket.socket) -> None:
    """Classic BPF: load who caused the message; if it is `sender`, drop it; else keep it."""
    name = socket.htonl(sender.getsockname()[0])
    raw.set_filter(listener, [(0x20, 0, 0, 12), (0x15, 0, 1, name), *raw.KEEP_NONE, *raw.KEEP_ALL])


def receive(sock: socket.socket) -> Iterator[tuple[int, int, bytes]]:
    """The kind, flags and body of each message that waits. Raises OSError if some were lost."""
    while True:
        try:
            data = sock.recv(65536)
        except BlockingIOError:
            return
        at = 0
        while at + _HEADER.size <= len(data):
            length, kind, flags, _, _ = _HEADER.unpack_from(data, at)
            yield kind, flags, data[at + _HEADER.size : at + length]
            at += (length + 3) & ~3


def discard(sock: socket.socket) -> None:
    try:
        while sock.recv(65536):
            pass
    except OSError:
        return


def dump(request: int) -> Iterator[bytes]:
    """Everything of one kind that the kernel has for IPv4."""
    with open_socket() as sock:
        sock.setblocking(True)
        sock.send(_message(request, _DUMP, bytes([socket.AF_INET]) + bytes(11)))
        for kind, _, body in receive(sock):
            if kind in (DONE, ERROR):
                return
            yield body


def addresses() -> dict[int, tuple[Address, ...]]:
    """By the index of their interface."""
    found: dict[int, tuple[Address, ...]] = {}
    for body in dump(GET_ADDRESSES):
        length, index = struct.unpack_from("=xB2xI", body)
        address = Address(int.from_bytes(_attributes(body[8:])[_LOCAL], "big"), length)
        found[index] = (*found.get(index, ()), address)
    return found


def parse_link(body: bytes) -> tuple[int, int]:
    """The interface's index and flags."""
    index, flags = struct.unpack_from("=4xiI", body)
    return index, flags


def parse_route(body: bytes) -> KernelRoute:
    _, length, _, _, table, protocol, _, kind, flags = _ROUTE.unpack_from(body)
    found = _attributes(body[_ROUTE.size :])
    if hops := found.get(_NEXT_HOPS):
        (size,) = struct.unpack_from("=H", hops)
        found |= {_INTERFACE: hops[4:8], **_attributes(hops[8:size])}
    network, gateway = (int.from_bytes(found.get(a, b""), "big") for a in (_DESTINATION, _GATEWAY))
    (index,), (metric,) = (
        struct.unpack("=I", found.get(a, bytes(4))) for a in (_INTERFACE, _METRIC)
    )
    prefix, on_link = Prefix(network, length), bool(flags & _ON_LINK)
    return KernelRoute(prefix, protocol, kind, index, gateway, metric, on_link, table, bool(hops))


def route_message(kind: int, flags: int, route: KernelRoute) -> bytes:
    """To delete a route, what is left 0 matches anything."""
    scope = _LINK if route.interface and not route.gateway else _GLOBAL
    body = _ROUTE.pack(
        *(socket.AF_INET, route.prefix.length, 0, 0, route.table, route.protocol),
        *(_ANY_SCOPE if kind == DELETE_ROUTE else scope, route.type, _ON_LINK * route.on_link),
    )
    for name, value, order in (
        (_DESTINATION, route.prefix.network, "!I"),
        (_GATEWAY, route.gateway, "!I"),
        (_INTERFACE, route.interface, "=I"),
        (_METRIC, route.metric, "=I"),
    ):
        body += attribute(name, struct.pack(order, value)) if value else b""
    return _message(kind, flags, body)


def neighbour_message(interface: int, address: int, mac: bytes) -> bytes:
    """Adds an ARP entry that never expires."""
    body = struct.pack("=B3xiH2x", socket.AF_INET, interface, _PERMANENT)
    body += attribute(1, address.to_bytes(4, "big")) + attribute(2, mac)
    return _message(NEW_NEIGHBOUR, CREATE | REPLACE, body)


def _message(kind: int, flags: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind, flags | _REQUEST, 0, 0) + body


def attribute(name: int, value: bytes) -> bytes:
    return struct.pack("=HH", 4 + len(value), name) + value + bytes(-len(value) % 4)


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while len(data) >= 4:
        length, name = struct.unpack_from("=HH", data)
        found[name], data = data[4:length], data[(max(length, 4) + 3) & ~3 :]
    return found
