"""This module asks the kernel about interfaces, and receives a notification when one changes."""

import contextlib
import errno
import fcntl
import socket
import struct
from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

from router.linux import netlink
from router.port import Port
from router.wire.address import is_unicast, parse_cidr

# These constants are from Linux's header files. netdevice(7) describes the three requests.
_SIOCGIFFLAGS = 0x8913
_SIOCGIFMTU = 0x8921
_SIOCGIFHWADDR = 0x8927
_IFNAMSIZ = 16  # the size of the name, with which the 40 bytes of `struct ifreq` begin
_ARPHRD_ETHER = 1


def _ioctl(name: str, request: int) -> bytes:
    """Send a request about an interface. Return the part of `struct ifreq` after the name."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        return fcntl.ioctl(sock, request, struct.pack("40s", name.encode()))[_IFNAMSIZ:]


def _flags(name: str) -> int:
    (flags,) = struct.unpack_from("H", _ioctl(name, _SIOCGIFFLAGS))
    return int(flags)


def _hardware_address(name: str) -> tuple[int, bytes]:
    """Return the interface's hardware type and its MAC address."""
    hardware_type, address = struct.unpack_from("H6s", _ioctl(name, _SIOCGIFHWADDR))
    return hardware_type, address


def mtu(name: str) -> int:
    (value,) = struct.unpack_from("i", _ioctl(name, _SIOCGIFMTU))
    return int(value)


def has_carrier(name: str) -> bool:
    return bool(_flags(name) & netlink.HAS_CARRIER)


def is_up(name: str) -> bool:
    """Return whether the interface is switched on, with or without a carrier."""
    return bool(_flags(name) & netlink.IS_UP)


def mac(name: str) -> bytes:
    _, address = _hardware_address(name)
    return address


def require_ethernet(name: str) -> None:
    names = [known for _, known in socket.if_nameindex()]
    if name not in names:
        raise ValueError(f"there is no interface {name!r}; there are {', '.join(names)}")
    hardware_type, _ = _hardware_address(name)
    if hardware_type != _ARPHRD_ETHER:
        raise ValueError(f"{name} is not an Ethernet interface")


def make_port(argument: str, needs_address: bool = True) -> Port:
    """Return the port for a command-line argument, which is `IFACE` or `IFACE=ADDR/LEN`."""
    name, _, cidr = argument.partition("=")
    require_ethernet(name)
    port = Port(name, mac(name), address=0, prefix_length=32, mtu=mtu(name), up=has_carrier(name))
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


class _Named(Protocol):
    """This is a port of the router, or a port of the switch."""

    name: str


P = TypeVar("P", bound=_Named)


class LinkWatch(Generic[P]):
    """A LinkWatch learns of a lost carrier from netlink, long before any timeout would show it."""

    def __init__(self, ports: list[P]) -> None:
        self._ports = {socket.if_nametoindex(port.name): port for port in ports}
        self.socket = netlink.open_socket(netlink.LINKS)

    def current(self) -> Iterator[tuple[P, bool]]:
        """Yield every port, and whether it has a carrier now."""
        for index, port in self._ports.items():
            try:
                port.name = socket.if_indextoname(index)
                yield port, has_carrier(port.name)
            except OSError:  # the interface is gone
                yield port, False

    def changes(self) -> Iterator[tuple[P, bool]]:
        """Yield the port of each waiting notification, and whether it had a carrier then."""
        try:
            for kind, _, body in netlink.receive(self.socket):
                index, flags = netlink.parse_link(body)
                if index in self._ports:
                    with contextlib.suppress(OSError):  # it may have a new name, or be gone
                        self._ports[index].name = socket.if_indextoname(index)
                    carrier = kind == netlink.NEW_LINK and bool(flags & netlink.HAS_CARRIER)
                    yield self._ports[index], carrier
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # Some notifications were lost, so ask about every port.
            netlink.discard(self.socket)
            yield from self.current()
