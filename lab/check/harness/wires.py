"""Wires are the checker's ends of the device's links. They record the frames that cross them."""

import time
from abc import ABC, abstractmethod
from collections import deque

from lab.check.harness.timeouts import Clock
from lab.net.observe.capture import PCAP_HEADER, CapturedFrame
from lab.topology.model import Interface

MAX_RECORDED = 2000
"""A pcap file holds at most this many frames. The latest frames are kept."""


class Wires(ABC):
    """A Wires object sends and receives frames on several links.

    The methods identify a link by the interface at the checker's end.
    """

    def __init__(self, clock: Clock = time) -> None:
        self.clock = clock
        self._recorded: deque[CapturedFrame] = deque(maxlen=MAX_RECORDED)

    @abstractmethod
    def _receive(self, seconds: float) -> list[CapturedFrame]: ...

    @abstractmethod
    def _transmit(self, interface: Interface, data: bytes) -> None: ...

    @abstractmethod
    def set_carrier(self, interface: Interface, up: bool) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def read(self, seconds: float) -> list[CapturedFrame]:
        """Return the new frames in order of time. Wait up to `seconds` if there are none yet."""
        frames = self._receive(seconds)
        self._recorded += frames
        return frames

    def send(self, interface: Interface, data: bytes) -> None:
        self._recorded.append(CapturedFrame(interface, self.clock.time(), data, outgoing=True))
        self._transmit(interface, data)

    def take_pcap(self) -> bytes:
        """Return the frames since the last call as a pcap file.

        Call this only when nothing sends any more, because it reads until no frame is left.
        """
        while self.read(0):
            pass
        frames = sorted(self._recorded, key=lambda frame: frame.time)
        self._recorded.clear()
        return PCAP_HEADER + b"".join(frame.pcap_record() for frame in frames)
