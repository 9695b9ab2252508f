"""Listening to the NRP or RIP that another program sends: it cannot be asked for its table."""

import contextlib
import selectors
import socket
import threading
import time

from lab.convergence.external import SniffedRoutes
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Node
from router.drops import Malformed
from router.linux import raw
from router.nrp.settings import NrpSettings
from router.wire import ethernet, ipv4, nrp, rip, udp
from router.wire.address import Prefix

# Classic BPF: load the ethertype; if it is NRP's, keep the frame; else do not.
_NRP_FILTER = (
    (0x28, 0, 0, 12),
    (0x15, 0, 1, int.from_bytes(ethernet.NRP, "big")),
    (6, 0, 0, 2048),
    (6, 0, 0, 0),
)
# The same for UDP to port 520, in an IP packet without options.
_RIP_FILTER = (
    (0x28, 0, 0, 12),
    (0x15, 0, 5, int.from_bytes(ethernet.IPV4, "big")),
    (0x30, 0, 0, 23),
    (0x15, 0, 3, ipv4.UDP),
    (0x28, 0, 0, 36),
    (0x15, 0, 1, rip.PORT),
    (6, 0, 0, 2048),
    (6, 0, 0, 0),
)
_RIP_OFFSET = ethernet.HEADER_SIZE + ipv4.MIN_HEADER + udp.HEADER_SIZE


class Sniffer:
    def __init__(self, node: Node, space: NodeNamespace) -> None:
        self._said: dict[str, dict[Prefix, int]] = {i.name: {} for i in node.interfaces}
        self._last_news = time.monotonic()
        self._lock = threading.Lock()
        self._closed = False
        self._parse, wanted = (_rip, _RIP_FILTER) if node.speaks_rip else (_nrp, _NRP_FILTER)
        self._taps = {name: _filtered(space.open_tap(name), wanted) for name in self._said}
        threading.Thread(target=self._listen, daemon=True).start()

    def snapshot(self) -> SniffedRoutes:
        with self._lock:
            said = {name: dict(distances) for name, distances in self._said.items()}
            return SniffedRoutes(said, time.monotonic() - self._last_news)

    def close(self) -> None:
        self._closed = True

    def _listen(self) -> None:
        with selectors.DefaultSelector() as selector, contextlib.ExitStack() as stack:
            for name, tap in self._taps.items():
                selector.register(stack.enter_context(tap), selectors.EVENT_READ, name)
            while not self._closed:
                for key, _ in selector.select(0.5):
                    self._read(key.data)
                time.sleep(0.002)  # so that a storm of frames cannot keep the supervisor busy

    def _read(self, name: str) -> None:
        with self._lock, contextlib.suppress(OSError):  # nothing more, or the link has gone down
            for _ in range(64):
                frame, origin = self._taps[name].recvfrom(2048)
                if origin[2] == socket.PACKET_OUTGOING:
                    with contextlib.suppress(Malformed):
                        self._note(self._said[name], self._parse(frame))

    def _note(self, said: dict[Prefix, int], offers: list[tuple[Prefix, int]]) -> None:
        for prefix, distance in offers:
            if said.get(prefix) != distance and (
                prefix in said or len(said) < NrpSettings.max_routes
            ):
                said[prefix], self._last_news = distance, time.monotonic()


def _nrp(frame: bytes) -> list[tuple[Prefix, int]]:
    records = nrp.parse(frame[ethernet.HEADER_SIZE :]).records
    return [(Prefix(network, length), distance) for network, length, distance in records]


def _rip(frame: bytes) -> list[tuple[Prefix, int]]:
    end = ethernet.HEADER_SIZE + int.from_bytes(frame[16:18], "big")
    message = rip.parse(frame[_RIP_OFFSET:end])
    entries = message.entries if message.command == rip.RESPONSE else []
    return [(prefix, entry.metric) for entry in entries if (prefix := entry.prefix)]


def _filtered(tap: socket.socket, wanted: raw.Filter) -> socket.socket:
    raw.set_filter(tap, wanted)
    tap.setblocking(False)
    return tap
