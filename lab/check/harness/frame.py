"""This module compares a frame that the device sent with the fields that a check expects.

If a field is wrong, the failure carries a table for the student. Each row has the name of a field,
then the expected value, and then the value that the router sent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scapy.layers.l2 import Ether

from lab.check.harness.failure import WrongFields
from lab.dissect.summary import summarize, summarize_ethernet

STATION_PREFIX = bytes.fromhex("025a17")
"""The MACs of a switch's hosts begin with these bytes. Reports show the MACs of their frames."""
_ETHERNET_HEADER_SIZE = 14
_MAX_BYTES_SHOWN_WHOLE = 8
_BYTES_SHOWN_FROM_DIFFERENCE = 6
_MAX_VALUES_LISTED = 6


class InvalidValue(str):
    """A frame's method `field` returns an InvalidValue for a field such as a wrong checksum.

    A check can only ask for a checksum to be valid, because the correct number depends on the rest
    of the frame. This class lets the student's table show both numbers, each in its own column.
    """

    expected: str
    sent: str

    @classmethod
    def of(cls, expected: str, sent: str) -> "InvalidValue":
        value = cls(f"expected {expected}; the router sent {sent}")
        value.expected, value.sent = expected, sent
        return value


@dataclass(eq=False)
class BaseFrame:
    """A BaseFrame is an Ethernet frame on one of the device's interfaces."""

    interface: str
    """This is the name of the device's interface that sent or received the frame."""
    data: bytes
    time: float = 0.0

    @cached_property
    def packet(self) -> Any:
        """This is the frame as Scapy parses it. One shorter than its header is padded first."""
        return Ether(self.data.ljust(_ETHERNET_HEADER_SIZE, b"\0"))

    def field(self, name: str) -> object:
        """Return the value of a field, or None if it is missing. Use Scapy's names, as "IP.ttl"."""
        layer, _, field = name.partition(".")
        return getattr(self.packet.getlayer(layer), field, None)

    def compare(self, expected: Mapping[str, object], cause: str = "") -> None:
        """Fail unless each field has its expected value. A `set` allows any value in the set."""
        sent = {name: self.field(name) for name in expected}
        wrong = [name for name in expected if not _is_allowed(expected[name], sent[name])]
        if not wrong:
            return
        rows = [(name, *_format_values(name, expected[name], sent[name])) for name in expected]
        # The message has no values, so that checks that see the same mistake share one finding.
        verb = "is" if len(wrong) == 1 else "are"
        message = f"{', '.join(wrong)} {verb} wrong in the frame from {self.interface}"
        failure = WrongFields(message, cause, rows)
        failure.interface = self.interface
        failure.data = self.data
        failure.wrong = {name: expected[name] for name in wrong}
        raise failure

    def matches(self, expected: Mapping[str, object]) -> bool:
        """Return whether `compare` would pass."""
        return all(_is_allowed(value, self.field(name)) for name, value in expected.items())

    def __str__(self) -> str:
        is_from_station = self.data[6:].startswith(STATION_PREFIX)
        return summarize_ethernet(self.data) if is_from_station else summarize(self.data)


def _is_allowed(expected: object, sent: object) -> bool:
    if isinstance(expected, set):
        return any(sent == value for value in expected)
    return sent == expected


def _format_values(name: str, expected: object, sent: object) -> tuple[str, str]:
    """Return the expected value and then the router's value, as text.

    The two texts are equal only if the field is correct. Reports rely on that to mark wrong fields.
    """
    # An EtherType is shown in hex. ICMP.type has a similar name, but its values fit in one byte.
    is_type = name.endswith((".type", ".ptype"))
    if is_type and isinstance(expected, int) and expected > 0xFF and isinstance(sent, int):
        return f"0x{expected:04x}", f"0x{sent:04x}"
    if isinstance(expected, bytes) and isinstance(sent, bytes):
        return _format_bytes(expected, sent)
    sent_text = "missing" if sent is None else str(sent)
    if _is_allowed(expected, sent):
        return sent_text, sent_text
    if isinstance(sent, InvalidValue) and isinstance(expected, str):
        return sent.expected, sent.sent
    if isinstance(expected, set):
        values = sorted(expected)
        if len(values) > _MAX_VALUES_LISTED:
            return f"{values[0]} to {values[-1]}", sent_text
        return " or ".join(map(str, values)), sent_text
    return str(expected), sent_text


def _format_bytes(expected: bytes, sent: bytes) -> tuple[str, str]:
    """Return both values as text. Of long values, show the bytes from the first difference on."""
    if expected == sent:
        size = f"{len(expected)} bytes"
        return size, size
    if len(expected) == len(sent) <= _MAX_BYTES_SHOWN_WHOLE:
        return expected.hex(" "), sent.hex(" ")
    shorter = min(len(expected), len(sent))
    start = next((index for index in range(shorter) if expected[index] != sent[index]), shorter)

    def excerpt(value: bytes) -> str:
        shown = value[start : start + _BYTES_SHOWN_FROM_DIFFERENCE].hex(" ") or "nothing"
        return f"{len(value)} bytes; from byte {start}: {shown}"

    return excerpt(expected), excerpt(sent)
