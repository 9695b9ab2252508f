"""Asking the kernel about interfaces, and hearing from it when they change."""

import contextlib
import errno
import fcntl
import socket
import struct
from collections.abc import Iterator

from router.linux import netlink
from router.port import Port
from router.wire.address import is_unicast, parse_cidr

_GET_FLAGS, _GET_MTU, _GET_MAC = 0x8913, 0x8921, 0x8927
_ETHERNET = 1


def _ask(name: str, request: int) -> bytes:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        return fcntl.ioctl(sock, request, struct.pack("40s", name.encode()))[16:]


def mtu(name: str) -> int:
    return int(struct.unpack_from("i", _ask(name, _GET_MTU))[0])


def has_carrier(name: str) -> bool:
    return bool(struct.unpack_from("H", _ask(name, _GET_FLAGS))[0] & netlink.HAS_CARRIER)


def is_up(name: str) -> bool:
    """Return whether it is switched on, with or without a carrier."""
    return bool(struct.unpack_from("H", _ask(name, _GET_FLAGS))[0] & netlink.IS_UP)


def mac(name: str) -> bytes:
    return _ask(name, _GET_MAC)[2:8]


def make_port(argument: str, needs_address: bool = True) -> Port:
    """The port for `IFACE` or `IFACE=ADDR/LEN`."""
    name, _, cidr = argument.partition("=")
    names = [known for _, known in socket.if_nameindex()]
    if name not in names:
        raise ValueError(f"there is no interface {name!r}; there are {', '.join(names)}")
    if struct.unpack_from("H", _ask(name, _GET_MAC))[0] != _ETHERNET:
        raise ValueError(f"{name} is not an Ethernet interface")
    port = Port(name, mac(name), 0, 32, mtu(name), has_carrier(name))
    if cidr:
        port.address, port.prefix_length = parse_cidr(cidr)
        if "/" not in cidr or not is_unicast(port.address):
            raise ValueError(
                f"{argument!r} needs a host's address and a length, as in {name}=10.0.0.1/24"
            )
    else:
        port.addresses = netlink.addresses().get(socket.if_nametoindex(name), ())
        if needs_address and not port.address:
            raise ValueError(f"{name} has no IPv4 address; give one as {name}=ADDR/LEN")
    return port


class LinkWatch:
    """Netlink tells of a lost carrier at once, long before any timer would."""

    def __init__(self, ports: list[Port]) -> None:
        self._ports = {socket.if_nametoindex(port.name): port for port in ports}
        self.socket = netlink.open_socket(netlink.LINKS)

    def current(self) -> Iterator[tuple[Port, bool]]:
        for index, port in self._ports.items():
            try:
                port.name = socket.if_indextoname(index)
                yield port, has_carrier(port.name)
            except OSError:  # the interface is gone
                yield port, False

    def changes(self) -> Iterator[tuple[Port, bool]]:
        """Each port that the kernel spoke of, and whether it had a carrier then."""
        try:
            for kind, _, body in netlink.receive(self.socket):
                index, flags = netlink.parse_link(body)
                if index in self._ports:
                    with contextlib.suppress(OSError):  # it may have a new name, or be gone
                        self._ports[index].name = socket.if_indextoname(index)
                    has_it = kind == netlink.NEW_LINK and bool(flags & netlink.HAS_CARRIER)
                    yield self._ports[index], has_it
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            netlink.discard(self.socket)
            yield from self.current()
