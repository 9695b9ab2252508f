"""This module opens raw sockets, which send and receive whole Ethernet frames (see packet(7)).

A port has one socket for each ethertype, so that a flood of IP packets cannot fill the queue that
NRP frames need.
"""

import socket
import struct
from array import array
from collections.abc import Sequence

# These constants are from Linux's header files.
EVERY_PROTOCOL = b"\x00\x03"  # ETH_P_ALL
SOL_PACKET = 263
_PACKET_ADD_MEMBERSHIP = 1
_PACKET_STATISTICS = 6
_PACKET_VNET_HDR = 15
_PACKET_MR_MULTICAST, _PACKET_MR_PROMISC = 0, 1
_SO_ATTACH_FILTER = 26
_BPF_RETURN = 6  # BPF_RET | BPF_K

_BUFFER_BYTES = 4 << 20  # the kernel grants no more than net.core.rmem_max and wmem_max

Filter = Sequence[tuple[int, int, int, int]]
"""A Filter is a program in classic BPF (Berkeley Packet Filter), which the kernel runs on each
message. Its result is how many bytes of the message to keep. Each step has four numbers: an
operation, how many steps to skip if a test is true, how many if it is false, and an operand."""
KEEP_ALL: Filter = [(_BPF_RETURN, 0, 0, 1 << 20)]
KEEP_NONE: Filter = [(_BPF_RETURN, 0, 0, 0)]


def unbound_socket() -> socket.socket:
    """Return a raw socket, which receives nothing until it is bound.

    Every frame that is read from it or written to it has a vnet_hdr in front.
    """
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.setsockopt(SOL_PACKET, _PACKET_VNET_HDR, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    sock.setblocking(False)
    return sock


def open_socket(interface: str, ethertype: bytes) -> socket.socket:
    """Return a raw socket that receives the frames of one ethertype from one interface."""
    sock = unbound_socket()
    sock.bind((interface, int.from_bytes(ethertype, "big")))
    return sock


def join_multicast(sock: socket.socket, group_mac: bytes) -> None:
    """Ask the socket's interface to receive a multicast address.

    A veth interface receives every multicast, but a real network card must be asked.
    """
    _add_membership(sock, _PACKET_MR_MULTICAST, group_mac)


def make_promiscuous(sock: socket.socket) -> None:
    """Ask the socket's interface to receive the frames for every MAC, while the socket is open."""
    _add_membership(sock, _PACKET_MR_PROMISC, b"")


def _add_membership(sock: socket.socket, kind: int, mac: bytes) -> None:
    interface, *_ = sock.getsockname()
    packet_mreq = struct.pack("iHH8s", socket.if_nametoindex(interface), kind, len(mac), mac)
    sock.setsockopt(SOL_PACKET, _PACKET_ADD_MEMBERSHIP, packet_mreq)


def lost_frames(sock: socket.socket) -> int:
    """Return how many frames the socket had no room for since the last call."""
    _received, lost = struct.unpack("II", sock.getsockopt(SOL_PACKET, _PACKET_STATISTICS, 8))
    return int(lost)


def set_filter(sock: socket.socket, steps: Filter) -> None:
    """Make the kernel run a filter on each message, before the socket receives it."""
    code = array("B", b"".join(struct.pack("HBBI", *step) for step in steps))
    code_address, _ = code.buffer_info()
    program = struct.pack("HP", len(steps), code_address)  # struct sock_fprog
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
