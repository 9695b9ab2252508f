"""Delay, jitter, loss and rate, as people write them."""

import re
from dataclasses import dataclass, replace

KEYS = ("delay", "jitter", "loss", "rate")

_BURST_SECONDS, _QUEUE_SECONDS = 0.01, 0.1
_TIME_FORMAT = ({"us": 1e-6, "ms": 1e-3, "s": 1.0}, 0, 10, "a time up to 10s, such as 20ms")
_RATE_UNITS = {
    f"{prefix}{unit}": 1000.0**power
    for power, prefix in enumerate(("", "k", "m", "g"))
    for unit in ("bit", "bit/s")
}
_VALUE_FORMATS: dict[str, tuple[dict[str, float], float, float, str]] = {
    "delay": _TIME_FORMAT,
    "jitter": _TIME_FORMAT,
    "loss": ({"%": 0.01}, 0, 1, "a share up to 100%, such as 5%"),
    "rate": (_RATE_UNITS, 8e3, 1e11, "a rate from 8kbit to 100gbit, such as 10mbit"),
}


@dataclass(frozen=True)
class Impairment:
    """What a link does one way: seconds, a share of 1, and bits a second (0: no limit)."""

    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    rate: float = 0.0

    def with_override(self, key: str, text: str) -> "Impairment":
        return replace(self, **{key: parse(key, text)})

    @property
    def longest_delay(self) -> float:
        """With a full frame's time on the wire, if the rate is limited."""
        return self.delay + self.jitter + (12_000 / self.rate if self.rate else 0)

    def burst_bytes(self, mtu: int) -> int:
        """What a link with a rate lets through at once, after a pause."""
        return max(2 * (mtu + 14), int(self.rate / 8 * _BURST_SECONDS))

    def queue_bytes(self, mtu: int) -> int:
        """What may wait for such a link. More is lost."""
        waiting = min(int(self.rate / 8 * _QUEUE_SECONDS), 16 << 20)
        return max(8 * mtu, waiting) + self.burst_bytes(mtu)

    def as_options(self) -> dict[str, str]:
        """What is not 0, as `parse` reads it."""
        parts = {
            "delay": (self.delay * 1e3, "ms"),
            "jitter": (self.jitter * 1e3, "ms"),
            "loss": (self.loss * 100, "%"),
            "rate": (self.rate / 1e6, "mbit"),
        }
        return {
            key: f"{value:.9f}".rstrip("0").rstrip(".") + unit
            for key, (value, unit) in parts.items()
            if value
        }

    def __str__(self) -> str:
        return ", ".join(f"{key} {text}" for key, text in self.as_options().items())


ImpairmentPair = tuple[Impairment, Impairment]
"""For the frames that leave a link's first end, and for those that leave its second."""


def worst_case(ways: ImpairmentPair) -> Impairment:
    a, b = ways
    if a == b:
        return a
    rate = min(filter(None, (a.rate, b.rate)), default=0.0)
    return Impairment(max(a.delay, b.delay), max(a.jitter, b.jitter), max(a.loss, b.loss), rate)


def describe(ways: ImpairmentPair) -> str:
    there, back = (str(way) or "no limit" for way in ways)
    return str(ways[0]) if there == back else f"{there} there; {back} back"


def parse(key: str, text: str) -> float:
    """A bare number is refused, except 0: nobody could tell its unit."""
    units, lowest, highest, wanted = _VALUE_FORMATS[key]
    if text.strip().lower() in ("0", "none"):
        return 0.0
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(\S+)", text.strip().lower())
    if match and match[2] in units:
        value = float(match[1]) * units[match[2]]
        if lowest <= value <= highest:
            return value
    raise ValueError(f"{key} needs {wanted}, not {text!r}")
