"""Sending many frames with one system call, sendmmsg(2), which Python lacks.

It saves more than the calls: a host that gets a burst wakes up once, and sends fewer ACKs.
"""

import ctypes
import socket
from array import array

_UIO_MAXIOV = 1024  # the kernel's limit
_sendmmsg = ctypes.CDLL(None).sendmmsg
_sendmmsg.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int)


class _Mmsghdr(ctypes.Structure):
    """`struct mmsghdr`"""

    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_length", ctypes.c_uint),
        ("pieces", ctypes.c_void_p),
        ("piece_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_length", ctypes.c_size_t),
        ("flags", ctypes.c_long),  # an int, and the padding that ends `struct msghdr`
        ("bytes_sent", ctypes.c_uint),
    )


_iovecs = array("L", (0, 0) * _UIO_MAXIOV)  # the address and the length of each frame
_messages = (_Mmsghdr * _UIO_MAXIOV)()
for _number, _message in enumerate(_messages):
    _message.pieces = _iovecs.buffer_info()[0] + 2 * _iovecs.itemsize * _number
    _message.piece_count = 1


def send_many(sock: socket.socket, frames: list[memoryview]) -> int:
    """Return how many of them the interface did not take."""
    address, first_byte = ctypes.addressof, ctypes.c_char.from_buffer
    refused = 0
    for start in range(0, len(frames), _UIO_MAXIOV):
        part = frames[start : start + _UIO_MAXIOV]
        _iovecs[: 2 * len(part) : 2] = array("L", map(address, map(first_byte, part)))
        _iovecs[1 : 2 * len(part) : 2] = array("L", map(len, part))
        done = 0
        while done < len(part):
            rest = address(_messages) + done * ctypes.sizeof(_Mmsghdr)
            sent = _sendmmsg(sock.fileno(), rest, len(part) - done, 0)
            refused += sent <= 0
            done += max(sent, 1)
    return refused
