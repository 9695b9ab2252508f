"""This module sniffs the routes that an external program advertises by NRP or RIP.

The lab cannot ask such a program for its routing table. So it uses these routes to decide whether
the program has converged.
"""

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

_MAX_FRAME_BYTES = 2048
_BATCH_SIZE = 64

# The filters below are programs in classic BPF (Berkeley Packet Filter), which the kernel runs on
# each frame. An instruction has four parts: the operation, how many instructions a jump skips if
# the values are equal, how many it skips if they differ, and an operand.
_LOAD_BYTE = 0x30
_LOAD_TWO_BYTES = 0x28
_JUMP_IF_EQUAL = 0x15
_RETURN = 6
_KEEP = (_RETURN, 0, 0, _MAX_FRAME_BYTES)
_DISCARD = (_RETURN, 0, 0, 0)

# These are offsets in a frame whose IP header has no options.
_ETHERTYPE_OFFSET = 12
_IP_LENGTH = slice(16, 18)
_IP_PROTOCOL_OFFSET = 23
_UDP_DESTINATION_OFFSET = 36
_RIP_OFFSET = ethernet.HEADER_SIZE + ipv4.MIN_HEADER + udp.HEADER_SIZE

_NRP_FILTER = (
    (_LOAD_TWO_BYTES, 0, 0, _ETHERTYPE_OFFSET),
    (_JUMP_IF_EQUAL, 0, 1, int.from_bytes(ethernet.NRP, "big")),
    _KEEP,
    _DISCARD,
)
_RIP_FILTER = (
    (_LOAD_TWO_BYTES, 0, 0, _ETHERTYPE_OFFSET),
    (_JUMP_IF_EQUAL, 0, 5, int.from_bytes(ethernet.IPV4, "big")),
    (_LOAD_BYTE, 0, 0, _IP_PROTOCOL_OFFSET),
    (_JUMP_IF_EQUAL, 0, 3, ipv4.UDP),
    (_LOAD_TWO_BYTES, 0, 0, _UDP_DESTINATION_OFFSET),
    (_JUMP_IF_EQUAL, 0, 1, rip.PORT),
    _KEEP,
    _DISCARD,
)


class Sniffer:
    """A Sniffer records the last distance that a node advertised, by interface and prefix."""

    def __init__(self, node: Node, namespace: NodeNamespace) -> None:
        self._advertised: dict[str, dict[Prefix, int]] = {i.name: {} for i in node.interfaces}
        self._last_change = time.monotonic()
        self._lock = threading.Lock()
        self._closed = False
        self._parse = _parse_rip if node.speaks_rip else _parse_nrp
        frame_filter = _RIP_FILTER if node.speaks_rip else _NRP_FILTER
        self._taps = {
            name: _with_filter(namespace.open_tap(name), frame_filter) for name in self._advertised
        }
        threading.Thread(target=self._listen, daemon=True).start()

    def snapshot(self) -> SniffedRoutes:
        with self._lock:
            advertised = {name: dict(distances) for name, distances in self._advertised.items()}
            return SniffedRoutes(advertised, time.monotonic() - self._last_change)

    def close(self) -> None:
        self._closed = True

    def _listen(self) -> None:
        with selectors.DefaultSelector() as selector, contextlib.ExitStack() as stack:
            for name, tap in self._taps.items():
                selector.register(stack.enter_context(tap), selectors.EVENT_READ, name)
            while not self._closed:
                for key, _ in selector.select(0.5):
                    self._read(key.data)
                time.sleep(0.002)  # A flood of frames must not keep the supervisor busy.

    def _read(self, name: str) -> None:
        # OSError means that there are no more frames, or that the link has gone down.
        with self._lock, contextlib.suppress(OSError):
            for _ in range(_BATCH_SIZE):
                frame, address = self._taps[name].recvfrom(_MAX_FRAME_BYTES)
                _, _, packet_type, _, _ = address
                if packet_type == socket.PACKET_OUTGOING:
                    with contextlib.suppress(Malformed):
                        self._record(self._advertised[name], self._parse(frame))

    def _record(self, advertised: dict[Prefix, int], routes: list[tuple[Prefix, int]]) -> None:
        for prefix, distance in routes:
            has_room = prefix in advertised or len(advertised) < NrpSettings.max_routes
            if has_room and advertised.get(prefix) != distance:
                advertised[prefix] = distance
                self._last_change = time.monotonic()


def _parse_nrp(frame: bytes) -> list[tuple[Prefix, int]]:
    records = nrp.parse(frame[ethernet.HEADER_SIZE :]).records
    return [(Prefix(network, length), distance) for network, length, distance in records]


def _parse_rip(frame: bytes) -> list[tuple[Prefix, int]]:
    end = ethernet.HEADER_SIZE + int.from_bytes(frame[_IP_LENGTH], "big")
    message = rip.parse(frame[_RIP_OFFSET:end])
    entries = message.entries if message.command == rip.RESPONSE else []
    return [(prefix, entry.metric) for entry in entries if (prefix := entry.prefix)]


def _with_filter(tap: socket.socket, frame_filter: raw.Filter) -> socket.socket:
    raw.set_filter(tap, frame_filter)
    tap.setblocking(False)
    return tap
