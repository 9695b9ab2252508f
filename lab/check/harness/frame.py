"""A frame that the device sent, and comparing it field by field with what a check expects."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scapy.layers.l2 import Ether

from lab.check.harness.failure import WrongFields
from lab.dissect.summary import summarize


@dataclass(eq=False)
class BaseFrame:
    interface: str
    """The device's interface that it came out of."""
    data: bytes
    time: float = 0.0

    @cached_property
    def packet(self) -> Any:
        """The frame as Scapy reads it."""
        return Ether(self.data.ljust(14, b"\0"))

    def field(self, name: str) -> object:
        """Return `Layer.field`, by Scapy's names."""
        layer, _, field = name.partition(".")
        return getattr(self.packet.getlayer(layer), field, None)

    def compare(self, expected: Mapping[str, object], cause: str = "") -> None:
        """Fail unless every field has its value, or one of a `set` of values."""
        received = {name: self.field(name) for name in expected}
        wrong = [name for name, value in expected.items() if not _allows(value, received[name])]
        if wrong:
            rows = [(name, *_show(name, expected[name], received[name])) for name in expected]
            failure = WrongFields(
                f"{', '.join(wrong)} {'is' if len(wrong) == 1 else 'are'} wrong in the frame "
                f"from {self.interface}",
                cause,
                rows,
            )
            failure.interface, failure.data = self.interface, self.data
            failure.wrong = {name: expected[name] for name in wrong}
            raise failure

    def matches(self, expected: Mapping[str, object]) -> bool:
        """Whether `compare` would pass."""
        return all(_allows(value, self.field(name)) for name, value in expected.items())

    def __str__(self) -> str:
        return summarize(self.data)


def _allows(expected: object, received: object) -> bool:
    return (
        any(received == value for value in expected)
        if isinstance(expected, set)
        else received == expected
    )


def _show(name: str, expected: object, received: object) -> tuple[str, str]:
    """Return the two as text, which is the same only if the field is right."""
    if (
        name.endswith((".type", ".ptype"))
        and isinstance(expected, int)
        and expected > 0xFF
        and isinstance(received, int)
    ):
        return f"0x{expected:04x}", f"0x{received:04x}"
    if isinstance(expected, bytes) and isinstance(received, bytes):
        if expected == received:
            return (f"{len(expected)} bytes",) * 2
        if len(expected) == len(received) <= 8:
            return expected.hex(" "), received.hex(" ")
        pairs = enumerate(zip(expected, received, strict=False))
        at = next((i for i, (x, y) in pairs if x != y), min(len(expected), len(received)))
        want, got = (
            f"{len(v)} bytes; from byte {at}: {v[at : at + 6].hex(' ') or 'nothing'}"
            for v in (expected, received)
        )
        return want, got
    got = "missing" if received is None else str(received)
    if _allows(expected, received):
        return got, got
    if isinstance(expected, set):
        values = sorted(expected)
        return f"{values[0]} to {values[-1]}" if len(values) > 6 else " or ".join(
            map(str, values)
        ), got
    return str(expected), got
