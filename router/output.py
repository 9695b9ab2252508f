"""Everything that comes out of the core: frames, counters, log lines and trace steps."""

from collections import Counter
from collections.abc import Callable

from router.drops import Drop
from router.port import Port
from router.wire import offload

MAX_LOG_LINES = 500

Observer = Callable[[str, bytes, dict[str, object]], None]
"""Is told each step that the router takes with an IP packet: its name, the packet, details."""


class Output:
    def __init__(self) -> None:
        self.frames: list[tuple[Port, bytes, bytes]] = []
        """Port, frame and offload header. Whoever drives the core sends and clears them."""
        self.drops: Counter[Drop] = Counter()
        self.observer: Observer | None = None
        self.deliver_to_kernel: Callable[[bytes], None] | None = None
        """Takes the ICMP that answers a program on the router's own machine, such as ping."""
        self._log: list[tuple[object, ...]] = []
        self._unlogged = 0

    def send(
        self,
        port: Port,
        mac: bytes,
        ethertype: bytes,
        payload: bytes,
        pending: bytes = offload.NONE,
    ) -> None:
        port.sent += 1
        self.frames.append((port, mac + port.mac + ethertype + payload, pending))

    def drop(self, reason: Drop, packet: bytes = b"") -> None:
        if not self.drops[reason]:
            self.log(f"first drop of its kind, {reason.name.lower()}:", reason.value)
        self.drops[reason] += 1
        self.trace("dropped", packet, reason=reason.name.lower(), why=reason.value)

    def trace(self, step: str, packet: bytes, **details: object) -> None:
        if self.observer and packet:
            self.observer(step, packet, details)

    def log(self, *words: object) -> None:
        """Note an event. The words become text only if somebody takes the log."""
        if len(self._log) < MAX_LOG_LINES:
            self._log.append(words)
        else:
            self._unlogged += 1

    def take_log(self) -> list[str]:
        lines = [" ".join(map(str, words)) for words in self._log]
        if self._unlogged:
            lines.append(f"and {self._unlogged} more events")
        self._log, self._unlogged = [], 0
        return lines
