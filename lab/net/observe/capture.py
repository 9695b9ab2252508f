"""Watching frames on interfaces, and writing them as pcap."""

import contextlib
import selectors
import socket
import struct
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from lab.net.channel.remote import LabConnection
from lab.topology.model import Interface
from router.linux import raw

_SO_TIMESTAMPNS = 35  # SO_TIMESTAMPNS
_PACKET_AUXDATA = 8  # PACKET_AUXDATA
_TP_STATUS_VLAN_VALID, _TP_STATUS_VLAN_TPID_VALID, _ETH_P_8021Q = 0x10, 0x40, 0x8100
_SNAPLEN = 70_000
_FRAMES_PER_READ = 1000
PCAP_HEADER = struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAPLEN, 1)


@dataclass(frozen=True)
class CapturedFrame:
    interface: Interface
    time: float
    data: bytes
    outgoing: bool

    def pcap_record(self) -> bytes:
        seconds, microseconds = divmod(round(self.time * 1e6), 1_000_000)
        return (
            struct.pack("=IIII", seconds, microseconds, len(self.data), len(self.data)) + self.data
        )


def _time_of(extra: list[tuple[int, int, bytes]]) -> float:
    seconds, nanoseconds = struct.unpack("ll", extra[0][2])
    return float(seconds + nanoseconds / 1e9)


def _with_tag(frame: bytes, extra: list[tuple[int, int, bytes]]) -> bytes:
    """The kernel takes a VLAN tag out of the frame, and gives it on the side."""
    status, tag, kind = struct.unpack("=I12xHH", extra[-1][2])
    if not status & _TP_STATUS_VLAN_VALID:
        return frame
    kind = kind if status & _TP_STATUS_VLAN_TPID_VALID else _ETH_P_8021Q
    return frame[:12] + struct.pack("!HH", kind, tag) + frame[12:]


def _await_timestamps(remote: LabConnection, node: str) -> None:
    """The kernel starts to stamp frames a moment after it is asked to. Until then it stamps
    them as they are read, which would put frames of different interfaces out of order."""
    with (
        remote.supervisor.open_socket(node, socket.AF_INET, socket.SOCK_DGRAM, 0) as sock,
        contextlib.suppress(OSError),
    ):
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        sock.settimeout(1)
        sock.bind(("127.0.0.1", 0))
        for _ in range(200):
            sock.sendto(b"", sock.getsockname())
            sent = time.time()
            time.sleep(0.001)
            if _time_of(sock.recvmsg(1, 64)[1]) <= sent:
                return


class Taps:
    def __init__(self, remote: LabConnection, interfaces: Iterable[Interface]) -> None:
        self._selector = selectors.DefaultSelector()
        existing = (interface for interface in interfaces if not interface.deleted)
        self._sockets = {i: remote.supervisor.open_tap(i.node, i.name) for i in existing}
        for interface, sock in self._sockets.items():
            sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            sock.setsockopt(raw.SOL_PACKET, _PACKET_AUXDATA, 1)
            sock.setblocking(False)
            self._selector.register(sock, selectors.EVENT_READ, interface)
        if self._sockets:
            _await_timestamps(remote, next(iter(self._sockets)).node)

    def read(self, seconds: float) -> list[CapturedFrame]:
        """What has been seen, in order of time, waiting up to `seconds` for the first frame."""
        frames = []
        for key, _ in self._selector.select(seconds):
            for _ in range(_FRAMES_PER_READ):
                try:
                    data, extra, _, origin = self._sockets[key.data].recvmsg(_SNAPLEN, 128)
                except OSError:  # nothing more, or the link has just gone down
                    break
                outgoing = origin[2] == socket.PACKET_OUTGOING
                frames.append(
                    CapturedFrame(key.data, _time_of(extra), _with_tag(data, extra), outgoing)
                )
        return sorted(frames, key=lambda frame: frame.time)

    def lost_frames(self) -> int:
        """Frames that came faster than they were read, since the last call."""
        return sum(map(raw.lost_frames, self._sockets.values()))

    def send(self, interface: Interface, data: bytes) -> None:
        self._sockets[interface].send(data)

    def close(self) -> None:
        self._selector.close()
        # Closing a raw socket waits for the kernel's next quiet moment; together they wait once.
        with ThreadPoolExecutor(32) as pool:
            pool.map(socket.socket.close, self._sockets.values())
