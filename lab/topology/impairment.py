"""This module reads and writes a link's impairment: its delay, jitter, loss, rate and queue."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

KEYS = ("delay", "jitter", "loss", "rate", "queue")

_BURST_SECONDS = 0.01
_QUEUE_SECONDS = 0.1
_MAX_QUEUE_BYTES = 16 << 20
_MAX_QUEUE_PACKETS = 10_000
_ETHERNET_HEADER_BYTES = 14
_FULL_FRAME_BITS = 1500 * 8


class _ValueFormat(NamedTuple):
    """A _ValueFormat gives the units and the range of one option, and a description for errors."""

    units: dict[str, float]
    lowest: float
    highest: float
    expected: str


_TIME_FORMAT = _ValueFormat(
    {"us": 1e-6, "ms": 1e-3, "s": 1.0}, 0, 10, "a time up to 10s, such as 20ms"
)
_RATE_UNITS = {
    f"{prefix}{unit}": 1000.0**power
    for power, prefix in enumerate(("", "k", "m", "g"))
    for unit in ("bit", "bit/s")
}
_VALUE_FORMATS = {
    "delay": _TIME_FORMAT,
    "jitter": _TIME_FORMAT,
    "queue": _TIME_FORMAT._replace(
        lowest=1e-3,
        expected=f"up to {_MAX_QUEUE_PACKETS} packets, such as 20, or 1ms to 10s, such as 50ms",
    ),
    "loss": _ValueFormat({"%": 0.01}, 0, 1, "a percentage up to 100%, such as 5%"),
    "rate": _ValueFormat(_RATE_UNITS, 8e3, 1e11, "a rate from 8kbit to 100gbit, such as 10mbit"),
}


@dataclass(frozen=True)
class Impairment:
    """An Impairment says what a link does to the frames that travel in one direction.

    Delay and jitter are in seconds. Loss is a probability from 0 to 1. The rate is in bits per
    second, and 0 means that there is no limit.
    """

    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    rate: float = 0.0
    queue_packets: int = 0
    queue_seconds: float = 0.0
    """At most one of these two is set. They limit the frames that wait because of the rate."""

    def with_override(self, key: str, text: str) -> "Impairment":
        """Return a copy in which the option `key` has the value that the text gives."""
        if key != "queue":
            values: dict[str, Any] = {key: parse(key, text)}
            return replace(self, **values)
        if re.fullmatch(r"[0-9]{1,5}", text.strip()) and int(text) <= _MAX_QUEUE_PACKETS:
            return replace(self, queue_packets=int(text), queue_seconds=0.0)
        return replace(self, queue_packets=0, queue_seconds=parse(key, text))

    @property
    def longest_delay(self) -> float:
        """This is delay plus jitter, plus the time to send a full frame if the rate is limited."""
        return self.delay + self.jitter + (_FULL_FRAME_BITS / self.rate if self.rate else 0)

    def burst_bytes(self, mtu: int) -> int:
        """Return how many bytes a link with a rate limit can send at once, after a pause."""
        return max(2 * (mtu + _ETHERNET_HEADER_BYTES), int(self.rate / 8 * _BURST_SECONDS))

    def queue_bytes(self, mtu: int) -> int:
        """Return how many bytes may wait for a link with a rate limit. The link drops any more."""
        frame_bytes = mtu + _ETHERNET_HEADER_BYTES
        if self.queue_packets:
            return self.queue_packets * frame_bytes
        if self.queue_seconds:
            return max(frame_bytes, min(int(self.rate / 8 * self.queue_seconds), _MAX_QUEUE_BYTES))
        waiting = min(int(self.rate / 8 * _QUEUE_SECONDS), _MAX_QUEUE_BYTES)
        return max(8 * mtu, waiting) + self.burst_bytes(mtu)

    def as_options(self) -> dict[str, str]:
        """Return the values that are not 0, in the form that `parse` reads."""
        parts = {
            "delay": (self.delay * 1e3, "ms"),
            "jitter": (self.jitter * 1e3, "ms"),
            "loss": (self.loss * 100, "%"),
            "rate": (self.rate / 1e6, "mbit"),
            "queue": (self.queue_packets, "")
            if self.queue_packets
            else (self.queue_seconds * 1e3, "ms"),
        }
        return {
            key: f"{value:.9f}".rstrip("0").rstrip(".") + unit
            for key, (value, unit) in parts.items()
            if value
        }

    def __str__(self) -> str:
        return ", ".join(f"{key} {text}" for key, text in self.as_options().items())


ImpairmentPair = tuple[Impairment, Impairment]
"""These are the impairments of the frames that a link's first end and its second end send."""


def worst_case(impairments: ImpairmentPair) -> Impairment:
    """Combine the two directions, taking the worse delay, jitter, loss and rate."""
    a, b = impairments
    if a == b:
        return a
    limits = [rate for rate in (a.rate, b.rate) if rate != 0]  # A rate of 0 means no limit.
    rate = min(limits, default=0.0)
    return replace(
        a if a.rate == rate else b,  # The queue is that of the slower direction.
        delay=max(a.delay, b.delay),
        jitter=max(a.jitter, b.jitter),
        loss=max(a.loss, b.loss),
    )


def describe(impairments: ImpairmentPair) -> str:
    """Describe a link's impairments for the user. Two equal directions are described once."""
    forward, backward = (str(impairment) for impairment in impairments)
    if forward == backward:
        return forward
    return f"{forward or 'no limit'} there; {backward or 'no limit'} back"


def parse(key: str, text: str) -> float:
    """Parse the value of the option `key`, such as `20ms`.

    A number without a unit is refused, because its unit would be a guess. Only 0 needs no unit.
    """
    units, lowest, highest, expected = _VALUE_FORMATS[key]
    if text.strip().lower() in ("0", "none"):
        return 0.0
    match = re.fullmatch(r"(?P<number>\d+\.?\d*|\.\d+)\s*(?P<unit>\S+)", text.strip().lower())
    if match and match["unit"] in units:
        value = float(match["number"]) * units[match["unit"]]
        if lowest <= value <= highest:
            return value
    raise ValueError(f"{key} needs {expected}, not {text!r}")
