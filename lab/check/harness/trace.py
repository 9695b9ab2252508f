"""A trace records what a device was given and what it sent, from its start until it stopped.

A `Trace` has the `Setup` with which the device started, and a list of exchanges. Each `Exchange` is
one step, such as sending a frame, together with the frames that the device sent after that step.
That is enough to do the same again, on a new process or on a model. A `Case` is the input alone: a
setup and the steps to run.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from lab.check.harness.failure import DeviceFailure
from lab.check.harness.frame import BaseFrame

_PAUSE_SECONDS = 0.3
"""A longer pause between two steps may matter to the device's timers, so a case repeats it."""
_LARGE_EXCHANGE_COUNT = 300
_LARGE_TABLE_CHARACTERS = 10_000


@dataclass(frozen=True, eq=False)
class Send:
    """This step sends a frame to one of the device's interfaces."""

    interface: str
    data: bytes
    silent_peers: frozenset[str] = frozenset()
    """The peers with these addresses answer nothing until the next step."""
    await_expected: bool = False
    """If this is true, the next step waits until all the expected frames have come."""


class Wait(NamedTuple):
    """This step lets time pass, so that the device's timers can run."""

    seconds: float


class SetCarrier(NamedTuple):
    """This step takes the link on one of the device's interfaces up or down."""

    interface: str
    up: bool


class Start:
    """This step starts the device. It is the first step of every trace."""


class Terminate:
    """This step sends the device SIGTERM."""


BenchStep = Send | Wait | SetCarrier | Start | Terminate


class Peers(Protocol):
    """Peers are the simulated neighbours of the device. They answer some frames automatically."""

    def answer(self, frame: BaseFrame, silent: frozenset[str]) -> bytes | None:
        """Return the reply to a frame, if any. A peer whose address is in `silent` gives none."""


@dataclass(frozen=True, eq=False)
class Setup:
    """A Setup is the configuration with which a device starts, and the peers around it."""

    table_text: str
    """This is the text of the device's route file."""
    static_arp: dict[str, str] | None = None
    """This maps IP addresses to MAC addresses, for a device that takes a static ARP table."""
    peers: Peers | None = None
    extra_wait: float = 0
    """The device may sleep this many seconds longer than usual before it sends a frame."""


class Case(NamedTuple):
    """A Case is an input for a device: a setup, and the steps to run after it has started."""

    setup: Setup
    steps: list[BenchStep]
    is_slow: bool = False
    """A slow case waits for the device's timers, so it runs only to explain a failure."""


@dataclass
class Exchange:
    """An Exchange is one step, and the frames that the device sent before the next step."""

    step: BenchStep
    time: float
    is_peer_reply: bool = False
    """This is true if the step is a peer's automatic reply to the device."""
    number: int | None = None
    """The frames that the check's function sends are numbered from 1. Other steps have None."""
    frames: list[BaseFrame] = field(default_factory=list)
    became_idle: bool = False
    """This is true if the device had gone to sleep before the next step."""


@dataclass(eq=False)
class Trace:
    """A Trace is the record of one run of a device."""

    setup: Setup
    exchanges: list[Exchange]
    observed_until: float = 0
    """This is the time at which the harness last polled for frames."""
    device_failure: DeviceFailure | None = None
    """If the device crashed, exited, hung or passed a limit, this is that failure."""

    @property
    def is_large(self) -> bool:
        """This is true if the trace has so many steps or routes that it is slow to replay."""
        return (
            len(self.exchanges) > _LARGE_EXCHANGE_COUNT
            or len(self.setup.table_text) > _LARGE_TABLE_CHARACTERS
        )

    def as_case(self, last: int) -> Case:
        """Return a case that repeats this trace, up to and including the exchange at index `last`.

        The case leaves out the peers' replies, because the peers will send them again.
        """
        steps: list[BenchStep] = []
        end_times = [exchange.time for exchange in self.exchanges[1:]] + [self.observed_until]
        for exchange, end_time in zip(self.exchanges[: last + 1], end_times, strict=False):
            if exchange.is_peer_reply:
                # The next step must wait for the device's frame, so that the peer can reply to it.
                if steps and isinstance(steps[-1], Send):
                    steps[-1] = replace(steps[-1], await_expected=True)
            elif not isinstance(exchange.step, Start):
                steps.append(exchange.step)
            is_last = exchange is self.exchanges[last]
            pause = end_time - exchange.time
            if steps and not is_last and pause > _PAUSE_SECONDS:
                steps.append(Wait(pause))
        return Case(self.setup, steps)

    def excerpt(self, last: int, size: int) -> "Trace":
        """Return a shorter trace, with the `size` steps that end with the exchange at index `last`.

        The peers' replies do not count as steps here. Of the earlier exchanges, only the start and
        the peers' replies are kept, because the device may have learned from those. Later exchanges
        are kept until the device is idle, because it may still be answering. If the setup lets the
        device answer late, all the later exchanges are kept.
        """
        step_indexes = [
            index
            for index, exchange in enumerate(self.exchanges)
            if index > 0 and not exchange.is_peer_reply
        ]
        wanted = [index for index in step_indexes if index <= last][-size:]
        first = wanted[0] if wanted else 1
        after_idle = [
            index
            for index in step_indexes
            if index > last and self.exchanges[index - 1].became_idle
        ]
        end = after_idle[0] if after_idle and not self.setup.extra_wait else len(self.exchanges)
        start, *earlier = self.exchanges[:first]
        replies = [replace(exchange, frames=[]) for exchange in earlier if exchange.is_peer_reply]
        exchanges = [start, *replies, *self.exchanges[first:end]]
        if end == len(self.exchanges):
            return replace(self, exchanges=exchanges)
        return Trace(self.setup, exchanges, observed_until=self.exchanges[end].time)

    def responses_by_number(self) -> dict[int, list[BaseFrame]]:
        """Return the device's frames that followed each frame of the check, by its number."""
        found: dict[int, list[BaseFrame]] = {}
        latest_number = None
        for exchange in self.exchanges:
            if exchange.number is not None:
                latest_number = exchange.number
                found[latest_number] = []
            if latest_number is not None:
                found[latest_number] += exchange.frames
        return found
