"""The checker's ends of the router's links, and a record of all that crossed them."""

import time
from collections import deque
from collections.abc import Iterable

from lab.net.channel.remote import Remote
from lab.net.observe.capture import PCAP_HEADER, Captured, Taps
from lab.topology.model import Interface

MAX_RECORDED = 2000


class Wires:
    def __init__(self, remote: Remote, interfaces: Iterable[Interface]) -> None:
        self._taps = Taps(remote, interfaces)
        self._record: deque[Captured] = deque(maxlen=MAX_RECORDED)

    def read(self, seconds: float) -> list[Captured]:
        frames = self._taps.read(seconds)
        self._record += frames
        return frames

    def send(self, interface: Interface, data: bytes) -> None:
        self._record.append(Captured(interface, time.time(), data, outgoing=True))
        self._taps.send(interface, data)

    def take_pcap(self) -> bytes:
        """The record since the last call. Call it when nothing sends any more."""
        while self.read(0):
            pass
        frames = sorted(self._record, key=lambda frame: frame.time)
        self._record.clear()
        return PCAP_HEADER + b"".join(frame.pcap_record() for frame in frames)

    def close(self) -> None:
        self._taps.close()
