"""Frames in and out, and the route file. An IPv4 address is an int, and a MAC is six bytes."""

import fcntl
import select
import socket
import struct
import sys
from typing import NamedTuple

_EVERY_PROTOCOL = 3
_GET_FLAGS, _GET_ADDRESS, _GET_NETMASK, _GET_MTU = 0x8913, 0x8915, 0x891B, 0x8921
_RUNNING = 0x40


def parse_ip(text: str) -> int:
    return int.from_bytes(socket.inet_aton(text), "big")


def format_ip(address: int) -> str:
    return socket.inet_ntoa(address.to_bytes(4, "big"))


class Interface:
    def __init__(self, name: str) -> None:
        self.name = name
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.bind((name, _EVERY_PROTOCOL))
        self.mac: bytes = self.socket.getsockname()[4]
        self.ip = int.from_bytes(self._ask(_GET_ADDRESS)[4:8], "big")
        self.mask = int.from_bytes(self._ask(_GET_NETMASK)[4:8], "big")
        self.mtu = int.from_bytes(self._ask(_GET_MTU)[:4], sys.byteorder)

    def send(self, frame: bytes) -> None:
        try:
            self.socket.send(frame)
        except OSError as error:
            print(f"{self.name}: cannot send {len(frame)} bytes: {error.strerror}")

    def has_carrier(self) -> bool:
        return bool(int.from_bytes(self._ask(_GET_FLAGS)[:2], sys.byteorder) & _RUNNING)

    def _ask(self, request: int) -> bytes:
        return fcntl.ioctl(self.socket, request, struct.pack("40s", self.name.encode()))[16:]


class Route(NamedTuple):
    prefix: int
    next_hop: int
    mask: int
    interface: Interface


class Network:
    def __init__(self, arguments: list[str]) -> None:
        if len(arguments) < 2:
            sys.exit("usage: router RTABLE IFACE...")
        self.interfaces = [Interface(name) for name in arguments[1:]]
        with open(arguments[0]) as file:
            self.routes = [
                Route(parse_ip(prefix), parse_ip(hop), parse_ip(mask), self.interfaces[int(index)])
                for prefix, hop, mask, index in filter(None, map(str.split, file))
            ]
        self._by_socket = {interface.socket: interface for interface in self.interfaces}
        self._ready: list[socket.socket] = []

    def receive(self, timeout: float | None = None) -> tuple[Interface, bytes] | None:
        """The next frame and where it came in, or None if none came in `timeout` seconds."""
        self._ready = self._ready or select.select(list(self._by_socket), [], [], timeout)[0]
        if not self._ready:
            return None
        sock = self._ready.pop()
        try:
            frame, origin = sock.recvfrom(65536, socket.MSG_DONTWAIT)
        except OSError:  # the link has just gone down
            return None
        return None if origin[2] == socket.PACKET_OUTGOING else (self._by_socket[sock], frame)
