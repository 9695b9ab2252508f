"""This module sends and receives Ethernet frames, and reads the route file.

An IPv4 address or mask is an `int`, and a MAC is six bytes. You do not need to change this file.
"""

import fcntl
import select
import socket
import struct
import sys
from typing import NamedTuple

# These constants are Linux's. `man 7 packet` and `man 7 netdevice` explain them.
_ETH_P_ALL = 3
_SIOCGIFFLAGS = 0x8913
_SIOCGIFADDR = 0x8915
_SIOCGIFNETMASK = 0x891B
_SIOCGIFMTU = 0x8921
_IFF_RUNNING = 0x40
_IFNAMSIZ = 16


def parse_ip(text: str) -> int:
    """Convert an address such as "10.0.0.1" to a number."""
    return int.from_bytes(socket.inet_aton(text), "big")


def format_ip(address: int) -> str:
    """Convert a number to an address such as "10.0.0.1"."""
    return socket.inet_ntoa(address.to_bytes(4, "big"))


class Interface:
    """An Interface is one of the router's network interfaces.

    It has a `name`, a `mac`, an `ip` address with its `mask`, and an `mtu`. The MTU is the size of
    the largest IP packet that the link can carry.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.bind((name, _ETH_P_ALL))
        _name, _protocol, _packet_type, _hardware_type, mac = self.socket.getsockname()
        self.mac: bytes = mac
        self.ip = self._get_address(_SIOCGIFADDR)
        self.mask = self._get_address(_SIOCGIFNETMASK)
        self.mtu = int.from_bytes(self._get_property(_SIOCGIFMTU)[:4], sys.byteorder)

    def send(self, frame: bytes) -> None:
        """Send a whole frame, with its Ethernet header, out of this interface."""
        try:
            self.socket.send(frame)
        except OSError as error:
            print(f"{self.name}: cannot send {len(frame)} bytes: {error.strerror}")

    def has_carrier(self) -> bool:
        """Return whether the link is connected at both ends."""
        flags = int.from_bytes(self._get_property(_SIOCGIFFLAGS)[:2], sys.byteorder)
        return bool(flags & _IFF_RUNNING)

    def _get_address(self, command: int) -> int:
        # The answer is a `struct sockaddr_in`, which has the address after a family and a port.
        return int.from_bytes(self._get_property(command)[4:8], "big")

    def _get_property(self, command: int) -> bytes:
        """Ask the kernel for one property of this interface."""
        # A `struct ifreq` has 40 bytes. The kernel writes its answer after the interface's name.
        ifreq = struct.pack("40s", self.name.encode())
        return fcntl.ioctl(self.socket, command, ifreq)[_IFNAMSIZ:]


class Route(NamedTuple):
    """A Route is one line of the route file."""

    prefix: int
    next_hop: int
    mask: int
    interface: Interface


class Network:
    """A Network has the router's `interfaces` and `routes`, and receives its frames.

    `arguments` are the path of the route file, and then the names of the interfaces.
    """

    def __init__(self, arguments: list[str]) -> None:
        if len(arguments) < 2:
            sys.exit("usage: router RTABLE IFACE...")
        self.interfaces = [Interface(name) for name in arguments[1:]]
        with open(arguments[0]) as file:
            self.routes = [self._parse_route(line) for line in file if line.strip()]
        self._by_socket = {interface.socket: interface for interface in self.interfaces}
        self._ready: list[socket.socket] = []

    def receive(self, timeout: float | None = None) -> tuple[Interface, bytes] | None:
        """Wait for a frame, and return the interface that received it together with the frame.

        Wait for at most `timeout` seconds, or for ever by default. Return None if there is no
        frame. That can also happen before the timeout.
        """
        # The ready sockets take turns, so that a busy interface cannot starve the others.
        if not self._ready:
            self._ready, _, _ = select.select(list(self._by_socket), [], [], timeout)
        if not self._ready:
            return None
        sock = self._ready.pop()
        try:
            frame, address = sock.recvfrom(65536, socket.MSG_DONTWAIT)
        except OSError:  # the link has just gone down
            return None
        # A raw socket also sees frames that leave through its interface. Skip those.
        packet_type = address[2]
        if packet_type == socket.PACKET_OUTGOING:
            return None
        return self._by_socket[sock], frame

    def _parse_route(self, line: str) -> Route:
        prefix, next_hop, mask, index = line.split()
        interface = self.interfaces[int(index)]
        return Route(parse_ip(prefix), parse_ip(next_hop), parse_ip(mask), interface)
