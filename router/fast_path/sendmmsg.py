"""This module sends many frames with one system call, sendmmsg(2), which Python does not offer.

That saves more than the system calls. A host that receives a burst wakes up only once, and sends
fewer TCP acknowledgements.
"""

import ctypes
import socket
from array import array

_UIO_MAXIOV = 1024  # the kernel accepts at most this many messages in one call
_sendmmsg = ctypes.CDLL(None).sendmmsg
_sendmmsg.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int)


class _Mmsghdr(ctypes.Structure):
    """This is the C type `struct mmsghdr`, which describes one message."""

    _fields_ = (
        ("msg_name", ctypes.c_void_p),
        ("msg_namelen", ctypes.c_uint),
        ("msg_iov", ctypes.c_void_p),
        ("msg_iovlen", ctypes.c_size_t),
        ("msg_control", ctypes.c_void_p),
        ("msg_controllen", ctypes.c_size_t),
        ("msg_flags", ctypes.c_long),  # an int, and the padding that ends `struct msghdr`
        ("msg_len", ctypes.c_uint),
    )


# The messages are prepared once. Message n points to `struct iovec` number n, which is a pair of
# numbers: the address and the length of a frame. To send, only those pairs need to be filled in.
_iovecs = array("L", (0, 0) * _UIO_MAXIOV)
_iovecs_address, _ = _iovecs.buffer_info()
_messages = (_Mmsghdr * _UIO_MAXIOV)()
for _number, _message in enumerate(_messages):
    _message.msg_iov = _iovecs_address + 2 * _iovecs.itemsize * _number
    _message.msg_iovlen = 1


def send_many(sock: socket.socket, frames: list[memoryview]) -> int:
    """Send the frames, and return how many of them the interface refused."""
    address = ctypes.addressof
    first_byte = ctypes.c_char.from_buffer
    refused = 0
    for start in range(0, len(frames), _UIO_MAXIOV):
        part = frames[start : start + _UIO_MAXIOV]
        # The addresses go into the even positions, and the lengths into the odd positions.
        _iovecs[: 2 * len(part) : 2] = array("L", map(address, map(first_byte, part)))
        _iovecs[1 : 2 * len(part) : 2] = array("L", map(len, part))
        done = 0
        while done < len(part):
            rest = address(_messages) + done * ctypes.sizeof(_Mmsghdr)
            sent = _sendmmsg(sock.fileno(), rest, len(part) - done, 0)
            if sent > 0:
                done += sent
            else:  # the first frame was refused, so skip it
                refused += 1
                done += 1
    return refused
