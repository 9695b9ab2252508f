"""Raw sockets. A port has one for each protocol, so a flood of data cannot crowd out NRP."""

import socket
import struct
from array import array
from collections.abc import Sequence

EVERY_PROTOCOL = b"\x00\x03"
SOL_PACKET = 263
_ADD_MEMBERSHIP, _STATISTICS, _VNET_HDR, _ATTACH_FILTER = 1, 6, 15, 26
_BUFFER_BYTES = 4 << 20  # a wish: the kernel grants up to net.core.rmem_max and wmem_max

Filter = Sequence[tuple[int, int, int, int]]
"""A program in classic BPF. It returns how many bytes of a message to keep."""
KEEP_ALL: Filter = [(6, 0, 0, 1 << 20)]
KEEP_NONE: Filter = [(6, 0, 0, 0)]


def unbound_socket() -> socket.socket:
    """A socket whose frames, both ways, have an offload header in front. It hears nothing yet."""
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.setsockopt(SOL_PACKET, _VNET_HDR, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    sock.setblocking(False)
    return sock


def open_socket(interface: str, ethertype: bytes) -> socket.socket:
    sock = unbound_socket()
    sock.bind((interface, int.from_bytes(ethertype, "big")))
    return sock


def join_multicast(sock: socket.socket, group_mac: bytes) -> None:
    """A veth passes every multicast, but a real card only those that somebody has asked for."""
    index = socket.if_nametoindex(sock.getsockname()[0])
    sock.setsockopt(SOL_PACKET, _ADD_MEMBERSHIP, struct.pack("iHH8s", index, 0, 6, group_mac))


def lost_frames(sock: socket.socket) -> int:
    """Frames that found no room in the socket since the last call."""
    return int(struct.unpack("II", sock.getsockopt(SOL_PACKET, _STATISTICS, 8))[1])


def set_filter(sock: socket.socket, steps: Filter) -> None:
    code = array("B", b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), code.buffer_info()[0])
    sock.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)
