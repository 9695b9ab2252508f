"""What a device was given and what it sent, from its start to its end.

A trace has everything that is needed to do the same again, on a new process or on a model.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from lab.check.harness.failure import DeviceFailure
from lab.check.harness.frame import BaseFrame

_PAUSE_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class Send:
    """A step that sends a frame to one of the device's interfaces."""

    interface: str
    data: bytes
    silent_peers: frozenset[str] = frozenset()
    """The peers that answer nothing until the next step."""
    await_expected: bool = False
    """Whether the next step waits until everything that is expected has come."""


class Wait(NamedTuple):
    seconds: float


class SetCarrier(NamedTuple):
    interface: str
    up: bool


class Start:
    """The first step of every trace."""


class Terminate:
    """A step that sends the device SIGTERM."""


BenchStep = Send | Wait | SetCarrier | Start | Terminate


class Peers(Protocol):
    """The machines around the device, which answer some of its frames by themselves."""

    def answer(self, frame: BaseFrame, silent: frozenset[str]) -> bytes | None: ...


@dataclass(frozen=True, eq=False)
class Setup:
    """What a device starts with."""

    table_text: str
    """The text of its configuration file."""
    static_arp: dict[str, str] | None = None
    peers: Peers | None = None
    extra_wait: float = 0
    """How many seconds longer than usual the device may sleep before it sends a frame."""


class Case(NamedTuple):
    setup: Setup
    steps: list[BenchStep]
    is_slow: bool = False
    """A slow case waits for the device's timers, so it runs only to explain a failure."""


@dataclass
class Exchange:
    """One step, and the frames that were read after it and before the next."""

    step: BenchStep
    time: float
    is_peer_reply: bool = False
    """Whether a peer sent this by itself, in answer to the device."""
    number: int | None = None
    """Its place among the frames that the check's script sent."""
    frames: list[BaseFrame] = field(default_factory=list)
    became_idle: bool = False
    """Whether the device had gone to sleep before the next step."""


@dataclass(eq=False)
class Trace:
    setup: Setup
    exchanges: list[Exchange]
    observed_until: float = 0
    """The time at which the harness last looked for frames."""
    device_failure: DeviceFailure | None = None
    """How the device ended by itself, if it did."""

    @property
    def is_large(self) -> bool:
        return len(self.exchanges) > 300 or len(self.setup.table_text) > 10_000

    def as_case(self, last: int) -> Case:
        """Return the steps up to the exchange with this index, without the peers' answers."""
        steps: list[BenchStep] = []
        times = [exchange.time for exchange in self.exchanges[1:]] + [self.observed_until]
        for exchange, until in zip(self.exchanges[: last + 1], times, strict=False):
            if exchange.is_peer_reply:
                if steps and isinstance(steps[-1], Send):
                    steps[-1] = replace(steps[-1], await_expected=True)
            elif not isinstance(exchange.step, Start):
                steps.append(exchange.step)
            is_last = exchange is self.exchanges[last]
            if steps and not is_last and until - exchange.time > _PAUSE_SECONDS:
                steps.append(Wait(until - exchange.time))
        return Case(self.setup, steps)

    def excerpt(self, last: int, size: int) -> "Trace":
        """Return so many steps that end with this one. Before them only the peers' answers stay."""
        own = [n for n, exchange in enumerate(self.exchanges) if n and not exchange.is_peer_reply]
        first = ([n for n in own if n <= last][-size:] or [1])[0]
        later = [n for n in own if n > last and self.exchanges[n - 1].became_idle]
        end = later[0] if later and not self.setup.extra_wait else len(self.exchanges)
        start, *earlier = self.exchanges[:first]
        answers = [replace(exchange, frames=[]) for exchange in earlier if exchange.is_peer_reply]
        exchanges = [start, *answers, *self.exchanges[first:end]]
        if end == len(self.exchanges):
            return replace(self, exchanges=exchanges)
        return Trace(self.setup, exchanges, self.exchanges[end].time)

    def responses_by_number(self) -> dict[int, list[BaseFrame]]:
        """Return the frames that followed each frame of the script, by that frame's number."""
        found: dict[int, list[BaseFrame]] = {}
        frames: list[BaseFrame] = []
        for exchange in self.exchanges:
            if exchange.number is not None:
                frames = found[exchange.number] = []
            frames += exchange.frames
        return found
