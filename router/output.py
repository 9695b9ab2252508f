"""This module collects the output of the core: frames, counters, log lines and trace steps."""

from collections import Counter
from collections.abc import Callable

from router.drops import Drop
from router.port import Port
from router.wire import offload

MAX_LOG_LINES = 500

Observer = Callable[[str, bytes, dict[str, object]], None]
"""An Observer is called for each step that the router takes with an IP packet. Its arguments are
the name of the step, the packet, and details. `lab trace` uses one."""


class Events:
    """Events keeps the drops, the log and the trace. The router and the switch both have these."""

    def __init__(self) -> None:
        self.drops: Counter[Drop] = Counter()
        self.observer: Observer | None = None
        self._log: list[tuple[object, ...]] = []
        self._unlogged = 0

    def drop(self, reason: Drop, packet: bytes = b"") -> None:
        """Count a drop. Only the first drop for each reason is logged."""
        if not self.drops[reason]:
            self.log(f"first drop of its kind, {reason.name.lower()}:", reason.value)
        self.drops[reason] += 1
        self.trace("dropped", packet, reason=reason.name.lower(), why=reason.value)

    def trace(self, step: str, packet: bytes, **details: object) -> None:
        """Report one step of an IP packet to the observer, if there is one."""
        if self.observer and packet:
            self.observer(step, packet, details)

    def log(self, *words: object) -> None:
        """Record an event. The words are converted to text only if `take_log` is called."""
        if len(self._log) < MAX_LOG_LINES:
            self._log.append(words)
        else:
            self._unlogged += 1

    def take_log(self) -> list[str]:
        """Return the lines that were logged since the last call."""
        lines = [" ".join(map(str, words)) for words in self._log]
        if self._unlogged:
            lines.append(f"and {self._unlogged} more events")
        self._log = []
        self._unlogged = 0
        return lines


class Output(Events):
    """An Output keeps what the core produces, until the program that drives the core takes it."""

    def __init__(self) -> None:
        super().__init__()
        self.frames: list[tuple[Port, bytes, bytes]] = []
        """Each item is an egress port, a frame and its vnet_hdr. The program that drives the core
        sends the frames, and then clears the list."""
        self.deliver_to_kernel: Callable[[bytes], None] | None = None
        """If set, this gets the ICMP answers for programs such as ping on the router's machine."""

    def send(
        self,
        port: Port,
        mac: bytes,
        ethertype: bytes,
        payload: bytes,
        vnet_hdr: bytes = offload.NONE,
    ) -> None:
        """Put an Ethernet header before `payload`, and queue the frame to be sent to `mac`."""
        port.sent += 1
        self.frames.append((port, mac + port.mac + ethertype + payload, vnet_hdr))
