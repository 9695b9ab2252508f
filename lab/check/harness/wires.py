"""The checker's ends of the router's links, and a record of all that crossed them."""

import time
from abc import ABC, abstractmethod
from collections import deque

from lab.check.harness.timeouts import Clock
from lab.net.observe.capture import PCAP_HEADER, CapturedFrame
from lab.topology.model import Interface

MAX_RECORDED = 2000


class Wires(ABC):
    """Each wire goes by the interface at the checker's end."""

    def __init__(self, clock: Clock = time) -> None:
        self.clock = clock
        self._record: deque[CapturedFrame] = deque(maxlen=MAX_RECORDED)

    @abstractmethod
    def _receive(self, seconds: float) -> list[CapturedFrame]: ...

    @abstractmethod
    def _transmit(self, interface: Interface, data: bytes) -> None: ...

    @abstractmethod
    def set_carrier(self, interface: Interface, up: bool) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def read(self, seconds: float) -> list[CapturedFrame]:
        """What has come, in order of time, waiting up to `seconds` for the first frame."""
        frames = self._receive(seconds)
        self._record += frames
        return frames

    def send(self, interface: Interface, data: bytes) -> None:
        self._record.append(CapturedFrame(interface, self.clock.time(), data, outgoing=True))
        self._transmit(interface, data)

    def take_pcap(self) -> bytes:
        """The record since the last call. Call it when nothing sends any more."""
        while self.read(0):
            pass
        frames = sorted(self._record, key=lambda frame: frame.time)
        self._record.clear()
        return PCAP_HEADER + b"".join(frame.pcap_record() for frame in frames)
