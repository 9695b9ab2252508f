"""This module sniffs the routes that an external program advertises.

The lab cannot ask such a program for its routing table. So it uses these routes to decide whether
the program has converged.
"""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Hashable, Iterable, Sequence

from lab.net.supervisor.namespace import NodeNamespace
from lab.protocols import support_for
from lab.protocols.support import SniffedRoutes
from lab.topology.model import Node
from router.drops import Malformed
from router.linux import raw

_MAX_FRAME_BYTES = 2048
_BATCH_SIZE = 64
_MAX_RECORDED = 65_536

# A filter is a program in classic BPF (Berkeley Packet Filter), which the kernel runs on
# each frame. An instruction has four parts: the operation, how many instructions a jump skips if
# the values are equal, how many it skips if they differ, and an operand.
_LOAD_BYTE = 0x30
_LOAD_TWO_BYTES = 0x28
_JUMP_IF_EQUAL = 0x15
_RETURN = 6
_KEEP = (_RETURN, 0, 0, _MAX_FRAME_BYTES)
_DISCARD = (_RETURN, 0, 0, 0)


class Sniffer:
    """A Sniffer records the last distance that a node advertised, by interface and prefix."""

    def __init__(self, node: Node, namespace: NodeNamespace) -> None:
        self._advertised: dict[str, dict[Hashable, int]] = {i.name: {} for i in node.interfaces}
        self._last_change = time.monotonic()
        self._lock = threading.Lock()
        self._closed = False
        support = support_for(node.routing.protocols[0])
        self._parse = support.sniff
        frame_filter = _filter_for(support.frame_pattern)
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

    def _record(
        self, advertised: dict[Hashable, int], news: Iterable[tuple[Hashable, int]]
    ) -> None:
        for subject, number in news:
            has_room = subject in advertised or len(advertised) < _MAX_RECORDED
            if has_room and advertised.get(subject) != number:
                advertised[subject] = number
                self._last_change = time.monotonic()


def _filter_for(pattern: Sequence[tuple[int, bytes]]) -> raw.Filter:
    """Return a filter that keeps only the frames which have these bytes at these offsets."""
    steps = []
    for number, (offset, value) in enumerate(pattern):
        to_discard = 2 * (len(pattern) - number) - 1
        steps.append((_LOAD_BYTE if len(value) == 1 else _LOAD_TWO_BYTES, 0, 0, offset))
        steps.append((_JUMP_IF_EQUAL, 0, to_discard, int.from_bytes(value, "big")))
    return [*steps, _KEEP, _DISCARD]


def _with_filter(tap: socket.socket, frame_filter: raw.Filter) -> socket.socket:
    raw.set_filter(tap, frame_filter)
    tap.setblocking(False)
    return tap
