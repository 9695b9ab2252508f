"""This module captures frames on a lab's interfaces, and formats them for a pcap file.

It reads from *taps*: raw sockets that the supervisor opens in a node and passes to the client. With
each frame, the kernel delivers ancillary data (see cmsg(3)) that has a timestamp and any VLAN tag.
"""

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

# These are Linux's names. See socket(7) and packet(7).
_SO_TIMESTAMPNS = 35
_PACKET_AUXDATA = 8
_TP_STATUS_VLAN_VALID = 0x10
_TP_STATUS_VLAN_TPID_VALID = 0x40
_ETH_P_8021Q = 0x8100

_VLAN_TAG_OFFSET = 12
"""A VLAN tag follows the two MACs."""
_ANCILLARY_BUFFER_SIZE = 128
_FRAMES_PER_READ = 1000

_PCAP_MAGIC = 0xA1B2C3D4
_PCAP_VERSION = (2, 4)
_SNAPLEN = 70_000
"""This is the most bytes that are captured of one frame. A super-frame of 64 KB fits."""
_LINKTYPE_ETHERNET = 1
PCAP_HEADER = struct.pack(
    "=IHHiIII", _PCAP_MAGIC, *_PCAP_VERSION, 0, 0, _SNAPLEN, _LINKTYPE_ETHERNET
)
"""A pcap file starts with these bytes. The two zeros are fields that are no longer used."""

_AncillaryData = list[tuple[int, int, bytes]]
"""`recvmsg` returns such a list. The timestamp comes first, and PACKET_AUXDATA comes last."""


@dataclass(frozen=True)
class CapturedFrame:
    """A CapturedFrame is a frame that an interface sent or received, with its timestamp."""

    interface: Interface
    time: float
    data: bytes
    outgoing: bool

    def pcap_record(self) -> bytes:
        """Return the frame as one record of a pcap file."""
        seconds, microseconds = divmod(round(self.time * 1e6), 1_000_000)
        length = len(self.data)  # This is both the captured length and the original length.
        return struct.pack("=IIII", seconds, microseconds, length, length) + self.data


def _timestamp(ancillary: _AncillaryData) -> float:
    _, _, timespec = ancillary[0]
    seconds, nanoseconds = struct.unpack("ll", timespec)
    return float(seconds + nanoseconds / 1e9)


def _restore_vlan_tag(frame: bytes, ancillary: _AncillaryData) -> bytes:
    """Put back the VLAN tag that the kernel has moved from the frame to the ancillary data."""
    _, _, auxdata = ancillary[-1]
    # This is a struct tpacket_auxdata. TPID is the tag's ethertype, and TCI has the VLAN's number.
    status, tci, tpid = struct.unpack("=I12xHH", auxdata)
    if not status & _TP_STATUS_VLAN_VALID:
        return frame
    if not status & _TP_STATUS_VLAN_TPID_VALID:
        tpid = _ETH_P_8021Q
    return frame[:_VLAN_TAG_OFFSET] + struct.pack("!HH", tpid, tci) + frame[_VLAN_TAG_OFFSET:]


def _await_timestamps(remote: LabConnection, node: str) -> None:
    """Wait until the kernel gives each frame a timestamp when the frame arrives.

    The kernel begins to do so a moment after it is asked to. Until then a frame gets the time at
    which it is read, which would put frames of different interfaces out of order. To find out,
    this function sends datagrams to itself and reads each one a little later.
    """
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
            _, ancillary, _, _ = sock.recvmsg(1, _ANCILLARY_BUFFER_SIZE)
            if _timestamp(ancillary) <= sent:  # It was stamped on arrival, before the sleep.
                return


class Taps:
    """A Taps object captures the frames on a set of interfaces, and can send frames on them."""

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
            any_interface = next(iter(self._sockets))
            _await_timestamps(remote, any_interface.node)

    def read(self, seconds: float) -> list[CapturedFrame]:
        """Return the new frames in order of time. Wait up to `seconds` for the first frame."""
        frames = []
        for key, _ in self._selector.select(seconds):
            interface = key.data
            sock = self._sockets[interface]
            for _ in range(_FRAMES_PER_READ):
                try:
                    data, ancillary, _, address = sock.recvmsg(_SNAPLEN, _ANCILLARY_BUFFER_SIZE)
                except OSError:  # There are no more frames, or the link has just gone down.
                    break
                _, _, packet_type, _, _ = address
                outgoing = packet_type == socket.PACKET_OUTGOING
                data = _restore_vlan_tag(data, ancillary)
                frames.append(CapturedFrame(interface, _timestamp(ancillary), data, outgoing))
        return sorted(frames, key=lambda frame: frame.time)

    def lost_frames(self) -> int:
        """Return how many frames were lost since the last call, because they came too fast."""
        return sum(map(raw.lost_frames, self._sockets.values()))

    def send(self, interface: Interface, data: bytes) -> None:
        self._sockets[interface].send(data)

    def close(self) -> None:
        self._selector.close()
        # Closing a raw socket waits until no CPU can still be using it (an "RCU grace period").
        # Sockets that are closed in parallel share that wait.
        with ThreadPoolExecutor(32) as pool:
            pool.map(socket.socket.close, self._sockets.values())
