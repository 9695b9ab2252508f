"""This module has the functions of RL's `wrapper.py`, for a submission that lacks the library."""

import select
import socket
from typing import Any

_ETH_P_ALL = 3
_MAX_FRAME = 1600
_sockets: list[socket.socket] = []


def init(names: list[str]) -> int:
    for name in names:
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        sock.bind((name, _ETH_P_ALL))
        _sockets.append(sock)
    return len(names)


def recv_from_any_link() -> tuple[int, bytes, int]:
    ready, _, _ = select.select(_sockets, [], [])
    data = ready[0].recv(_MAX_FRAME)
    return _sockets.index(ready[0]), data, len(data)


def send_to_link(interface: int, first: Any, second: Any) -> None:
    """Send a frame. Its length comes after it in 2023, and before it from 2024 on."""
    length, data = (first, second) if isinstance(first, int) else (second, first)
    _sockets[interface].send(bytes(data)[:length].ljust(length, b"\0"))


def get_switch_mac() -> bytes:
    return bytes(_sockets[0].getsockname()[4])


def get_interface_name(interface: int) -> str:
    return str(_sockets[interface].getsockname()[0])
