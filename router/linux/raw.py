"""Raw sockets. A port has one for each protocol, so a flood of data cannot crowd out NRP."""

import socket
import struct

_SOL_PACKET, _STATISTICS, _VNET_HDR = 263, 6, 15
_BUFFER_BYTES = 4 << 20  # a wish: the kernel grants up to net.core.rmem_max and wmem_max


def open_socket(interface: str, ethertype: bytes) -> socket.socket:
    """A socket whose frames, both ways, have an offload header in front."""
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)  # deaf until it is bound
    sock.setsockopt(_SOL_PACKET, _VNET_HDR, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    sock.bind((interface, int.from_bytes(ethertype, "big")))
    sock.setblocking(False)
    return sock


def lost_frames(sock: socket.socket) -> int:
    """Frames that found the socket's buffer full since the last call."""
    return int(struct.unpack("II", sock.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1])
