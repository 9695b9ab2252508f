"""This module lists the places that a wrong value in a field can come from.

A value source takes the model, the output that was expected, the field, and the frame that the
router sent (`sent`). It returns the value that the field would have with this mistake, or None if
the mistake cannot be in that field. The engine names the source if the router sent that value.

The text of a source follows the name of a field, as in "the source MAC is the broadcast address".
"""

from collections.abc import Callable

from lab.check.engine.model import ExpectedOutput, Field, ValueSource
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.faults.checksums import WRONG_CHECKSUM_FUNCTIONS
from lab.check.kinds.ipv4.layout import ETH_HEADER_SIZE, ICMP_HEADER_SIZE, IP_HEADER_SIZE
from lab.check.kinds.ipv4.model import fields
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import (
    ICMP_CHECKSUM,
    IP_CHECKSUM,
    internet_checksum,
    overwrite,
    pack_u16,
    to_int,
)
from lab.check.kinds.ipv4.model.router import RouterModel

_FIELD_PAIRS = [
    (fields.DESTINATION_MAC, fields.SOURCE_MAC),
    (fields.SOURCE, fields.DESTINATION),
    (fields.SENDER, fields.TARGET),
    (fields.SENDER_MAC, fields.TARGET_MAC),
    fields.ADDRESS_LENGTHS,
]
"""Students often confuse the two fields of each pair."""
_OPPOSITE_FIELDS = {one: other for pair in _FIELD_PAIRS for one, other in (pair, pair[::-1])}
"""This maps each of those fields to the other field of its pair."""
_OFFSETS_CHANGED_BY_FORWARDING = (
    *range(fields.DESTINATION_MAC.start, layout.ETH_SOURCE.stop),
    fields.TTL.start,
    *range(IP_CHECKSUM.start, layout.IP_CHECKSUM.stop),
)
"""These are the offsets in a frame of the two MACs, the TTL and the IP checksum."""
_UNUSED_SIZE = 4
_EARLY_QUOTE_START = ETH_HEADER_SIZE + _UNUSED_SIZE
"""A router may forget the unused field of an ICMP error, and start the quote there. The bytes after
that field then come from this offset of the received frame."""
_CHECKSUM_CHANGE_PER_HOP = 0x100
"""Lowering the TTL by 1 raises the IP checksum by this much (RFC 1141)."""


def _received_frame(output: ExpectedOutput) -> bytes:
    """Return the frame that caused the output, or no bytes if no frame did."""
    return output.cause.data if output.cause else b""


def _ingress_port(model: RouterModel, output: ExpectedOutput) -> ModelPort:
    """Return the port that received the output's cause, or the egress port if it has no cause."""
    return model.port(output.cause.interface if output.cause else output.interface)


def _from_interface(choose: Callable[[RouterModel, ExpectedOutput], ModelPort]) -> ValueSource:
    """Return a source that gives an interface's MAC or its address, whichever fits the field."""

    def source(model: RouterModel, output: ExpectedOutput, field: Field, sent: bytes) -> bytes:
        port = choose(model, output)
        return port.mac if len(field.extract(sent)) == layout.MAC_SIZE else port.ip

    return source


def _from_received(part: slice) -> ValueSource:
    """Return a source that gives this part of the received frame."""
    return lambda model, output, field, sent: _received_frame(output)[part]


def _only_for(wanted: Field, value: Callable[[bytes, bytes], bytes]) -> ValueSource:
    """Return a source for one field. `value` takes the sent frame and the received frame."""
    return lambda model, output, field, sent: (
        value(sent, _received_frame(output)) if field is wanted else None
    )


def _same_as(field: Field, other: Field) -> ValueSource:
    return _only_for(field, lambda sent, _: other.extract(sent))


def _swapped_with_opposite(
    _model: RouterModel, output: ExpectedOutput, field: Field, sent: bytes
) -> bytes | None:
    """Return the correct value of the opposite field, unless both were sent with the same value."""
    opposite = _OPPOSITE_FIELDS.get(field)
    if opposite is None or opposite.extract(sent) == field.extract(sent):
        return None
    return opposite.extract(output.data)


def _covered_bytes(field: Field, sent: bytes, old_checksum: bytes = bytes(2)) -> bytes:
    """Return the bytes that a checksum field covers, with `old_checksum` in that field."""
    sent = overwrite(sent, field.start, old_checksum)
    return sent[layout.IP_HEADER] if field is IP_CHECKSUM else sent[layout.IP_BODY]


def _computed_by(checksum: Callable[[bytes], bytes]) -> ValueSource:
    return lambda model, output, field, sent: (
        checksum(_covered_bytes(field, sent)) if field.is_checksum else None
    )


def _checksum_not_zeroed(
    _model: RouterModel, output: ExpectedOutput, field: Field, sent: bytes
) -> bytes | None:
    if not field.is_checksum:
        return None
    old_checksum = field.extract(_received_frame(output))
    return internet_checksum(_covered_bytes(field, sent, old_checksum))


def _checksum_of_first(size: int) -> ValueSource:
    """Return a source for a checksum that covers only the first `size` bytes."""

    def source(
        _model: RouterModel, output: ExpectedOutput, field: Field, sent: bytes
    ) -> bytes | None:
        covered = _covered_bytes(field, sent)
        if field is ICMP_CHECKSUM and output.role.category == "echo" and len(covered) < size:
            # The router has also summed the unknown bytes that follow a short ping in its buffer.
            return field.extract(sent)
        return internet_checksum(covered[:size]) if field.is_checksum else None

    return source


def _checksum_before(field: Field, was_zero: bool) -> ValueSource:
    """Return a source for an IP checksum that was computed before this field got its value.

    At that time the field was zero, or it still had its value from the received frame.
    """

    def checksum(sent: bytes, received: bytes) -> bytes:
        old = bytes(len(field.extract(sent))) if was_zero else field.extract(received)
        return internet_checksum(_covered_bytes(IP_CHECKSUM, overwrite(sent, field.start, old)))

    return _only_for(IP_CHECKSUM, checksum)


def _update_without_carry(_sent: bytes, received: bytes) -> bytes:
    return pack_u16(to_int(received[layout.IP_CHECKSUM]) + _CHECKSUM_CHANGE_PER_HOP)


def _checksum_minus_one(sent: bytes, _received: bytes) -> bytes:
    return pack_u16(to_int(internet_checksum(_covered_bytes(IP_CHECKSUM, sent))) - 1)


def _checksum_of_whole_packet(sent: bytes, _received: bytes) -> bytes:
    return internet_checksum(overwrite(sent, IP_CHECKSUM.start, bytes(2))[layout.ETH_PAYLOAD])


def _too_short_by(missing_size: Callable[[bytes], int]) -> ValueSource:
    """Return a source for a length that leaves out some bytes.

    A router often uses the same wrong length for both the IP length and the ICMP checksum.
    """

    def source(
        _model: RouterModel, output: ExpectedOutput, field: Field, sent: bytes
    ) -> bytes | None:
        missing = missing_size(sent)
        if field is fields.LENGTH:
            return pack_u16(to_int(output.expected_value(field, sent)) - missing)
        if field is ICMP_CHECKSUM:
            message = _covered_bytes(field, sent)
            return internet_checksum(message[:-missing] if missing else message)
        return None

    return source


def _quoted_from(start: int, end: int | None = None) -> ValueSource:
    """Return a source for a quote that is copied from this part of the received frame.

    The quote is the copy of a packet inside an ICMP error, and it may be longer than that part.
    With an `end`, the rest of the quote must be zeros. Without an `end`, the rest may be any bytes.
    """

    def source(
        _model: RouterModel, output: ExpectedOutput, field: Field, sent: bytes
    ) -> bytes | None:
        received = _received_frame(output)
        if field is fields.UNUSED and start == _EARLY_QUOTE_START:
            return received[ETH_HEADER_SIZE:start]
        if field is not fields.QUOTE:
            return None
        size = len(output.expected_value(field, sent))
        quote = received[start:end][:size]
        sent_quote = sent[layout.ICMP_DATA]
        # The router may have started to forward the frame before it quoted the frame.
        for offset in _OFFSETS_CHANGED_BY_FORWARDING:
            index = offset - start
            if 0 <= index < len(quote):
                quote = overwrite(quote, index, sent_quote[index : index + 1])
        rest = bytes(size) if end else sent_quote[len(quote) :]
        return (quote + rest)[:size] or None

    return source


VALUE_SOURCES: dict[str, ValueSource] = {
    "is the broadcast address": lambda *_: fields.BROADCAST,
    "is taken from the interface that received the packet": _from_interface(_ingress_port),
    "is taken from the interface that sends the frame": _from_interface(
        lambda model, output: model.port(output.interface)
    ),
    **{
        f"is always taken from interface number {index}": _from_interface(
            lambda model, _, index=index: model.ports[index % len(model.ports)]  # type: ignore[misc]
        )
        for index in range(4)
    },
    "has the value that belongs in the opposite field": _swapped_with_opposite,
    **{
        f"is the same as {opposite.name}": _same_as(field, opposite)
        for field, opposite in _OPPOSITE_FIELDS.items()
    },
    "is the source MAC of the received frame": _from_received(layout.ETH_SOURCE),
    "is the source address of the received packet": _from_received(layout.IP_SOURCE),
    "is the destination address of the received packet": _from_received(layout.IP_DESTINATION),
    "is the same as the ICMP type": _same_as(fields.ICMP_CODE, fields.ICMP_TYPE),
    "is one less than in the received packet": _only_for(
        fields.TTL, lambda _, received: bytes([(to_int(received[layout.IP_TTL]) - 1) % 256])
    ),
    "has the DF flag in the wrong byte order": _only_for(
        fields.FLAGS, lambda *_: pack_u16(fields.DONT_FRAGMENT)[::-1]
    ),
    "counts the Ethernet header too": _only_for(fields.LENGTH, lambda sent, _: pack_u16(len(sent))),
    "leaves out everything after the 8 bytes of ICMP header": _too_short_by(
        lambda sent: len(sent) - layout.DATA_START
    ),
    "leaves out 20 bytes, the size of an IP header": _too_short_by(lambda _: IP_HEADER_SIZE),
    "leaves out 8 bytes, the size of an ICMP header": _too_short_by(lambda _: ICMP_HEADER_SIZE),
    "was computed with the old checksum still in the checksum field": _checksum_not_zeroed,
    "is updated by an addition that loses the carry": _only_for(IP_CHECKSUM, _update_without_carry),
    "is 1 too low, as if an incremental update added the carry wrongly": (
        _only_for(IP_CHECKSUM, _checksum_minus_one)
    ),
    "covers the whole packet instead of only the IP header": (
        _only_for(IP_CHECKSUM, _checksum_of_whole_packet)
    ),
    **{f"covers only the first {size} bytes": _checksum_of_first(size) for size in range(4, 66, 2)},
    **{
        f"was computed before {field.name} was {verb}": _checksum_before(field, was_zero)
        for field in (fields.TTL, fields.LENGTH, fields.PROTOCOL, fields.SOURCE, fields.DESTINATION)
        for verb, was_zero in (("changed", False), ("set", True))
    },
    **{
        f"comes from a function that {text}": _computed_by(functions[0])
        for text, functions in WRONG_CHECKSUM_FUNCTIONS.items()
    },
    "starts at the Ethernet header of the received frame": _quoted_from(0),
    "starts after the IP header of the received packet": (
        _quoted_from(ETH_HEADER_SIZE + IP_HEADER_SIZE)
    ),
    "is wrong, because the quoted packet starts 4 bytes too early": (
        _quoted_from(_EARLY_QUOTE_START, ETH_HEADER_SIZE + IP_HEADER_SIZE + 8)
    ),
    "has the IP header, but zeros instead of the next 8 bytes": (
        _quoted_from(ETH_HEADER_SIZE, ETH_HEADER_SIZE + IP_HEADER_SIZE)
    ),
}
