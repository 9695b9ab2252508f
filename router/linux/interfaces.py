"""Asking the kernel about interfaces, and hearing from it when they change."""

import errno
import fcntl
import socket
import struct
from collections.abc import Iterator

from router.port import Port
from router.wire.address import is_unicast, parse_cidr

_GET_FLAGS, _GET_ADDRESS, _GET_NETMASK, _GET_MTU, _GET_MAC = 0x8913, 0x8915, 0x891B, 0x8921, 0x8927
_RUNNING = 0x40
_ETHERNET = 1
_LINK_GROUP, _NEW_LINK, _DELETE_LINK = 1, 16, 17
_LINK_MESSAGE = struct.Struct("=IH10x4xiI")  # length, type, interface index, flags


def _ask(name: str, request: int) -> bytes:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        return fcntl.ioctl(sock, request, struct.pack("40s", name.encode()))[16:]


def mtu(name: str) -> int:
    return int(struct.unpack_from("i", _ask(name, _GET_MTU))[0])


def has_carrier(name: str) -> bool:
    return bool(struct.unpack_from("H", _ask(name, _GET_FLAGS))[0] & _RUNNING)


def describe(argument: str) -> Port:
    """The port for `IFACE` or `IFACE=ADDR/LEN`."""
    name, _, cidr = argument.partition("=")
    names = [known for _, known in socket.if_nameindex()]
    if name not in names:
        raise ValueError(f"there is no interface {name!r}; there are {', '.join(names)}")
    kind, mac = struct.unpack_from("H6s", _ask(name, _GET_MAC))
    if kind != _ETHERNET:
        raise ValueError(f"{name} is not an Ethernet interface")
    if cidr:
        address, length = parse_cidr(cidr)
        if "/" not in cidr or not is_unicast(address):
            raise ValueError(
                f"{argument!r} needs a host's address and a length, as in {name}=10.0.0.1/24"
            )
    else:
        try:
            address = int.from_bytes(_ask(name, _GET_ADDRESS)[4:8], "big")
            length = int.from_bytes(_ask(name, _GET_NETMASK)[4:8], "big").bit_count()
        except OSError:
            raise ValueError(f"{name} has no IPv4 address; give one as {name}=ADDR/LEN") from None
    return Port(name, mac, address, length, mtu(name), has_carrier(name))


class LinkWatch:
    """Netlink tells of a lost carrier at once, long before any timer would."""

    def __init__(self, ports: list[Port]) -> None:
        self._ports = {socket.if_nametoindex(port.name): port for port in ports}
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self.socket.bind((0, _LINK_GROUP))
        self.socket.setblocking(False)

    def current(self) -> Iterator[tuple[Port, bool]]:
        for port in self._ports.values():
            try:
                yield port, has_carrier(port.name)
            except OSError:  # the interface is gone
                yield port, False

    def changes(self) -> Iterator[tuple[Port, bool]]:
        """Each port that the kernel spoke of, and whether it had a carrier then."""
        while True:
            try:
                data = self.socket.recv(65536)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                self._discard_backlog()
                yield from self.current()
                return
            while len(data) >= _LINK_MESSAGE.size:
                length, kind, index, flags = _LINK_MESSAGE.unpack_from(data)
                if kind in (_NEW_LINK, _DELETE_LINK) and index in self._ports:
                    yield self._ports[index], kind == _NEW_LINK and bool(flags & _RUNNING)
                data = data[(length + 3) & ~3 :]

    def _discard_backlog(self) -> None:
        try:
            while self.socket.recv(65536):
                pass
        except OSError:
            return
