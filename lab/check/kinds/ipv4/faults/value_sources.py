"""Where a wrong value can come from. Each name follows that of a field, such as "the source MAC".

An origin takes the model (`m`), the output that was expected, the field, and the frame that the
router sent. It returns the value that the field would have with this mistake.
"""

from collections.abc import Callable

from lab.check.engine.model import ExpectedOutput, Field, ValueSource
from lab.check.kinds.ipv4.faults.checksums import WRONG_CHECKSUM_FUNCTIONS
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

_PAIRS = [
    (fields.DESTINATION_MAC, fields.SOURCE_MAC),
    (fields.SOURCE, fields.DESTINATION),
    (fields.SENDER, fields.TARGET),
    (fields.SENDER_MAC, fields.TARGET_MAC),
    fields.ADDRESS_LENGTHS,
]
_OPPOSITE_FIELDS = {one: other for pair in _PAIRS for one, other in (pair, pair[::-1])}


def _cause(output: ExpectedOutput) -> bytes:
    return output.cause.data if output.cause else b""


def _own(which: Callable[[RouterModel, ExpectedOutput], ModelPort]) -> ValueSource:
    """The value is the MAC or the address of an interface, whichever fits the field."""
    return lambda m, out, f, seen: (
        which(m, out).mac if len(f.extract(seen)) == 6 else which(m, out).ip
    )


def _for(field: Field, value: Callable[[bytes, bytes], bytes]) -> ValueSource:
    """`value` takes the frame that the router sent, and the frame that it had received."""
    return lambda m, out, f, seen: value(seen, _cause(out)) if f is field else None


def _same(field: Field, other: Field) -> ValueSource:
    return _for(field, lambda seen, _: other.extract(seen))


def _covered(field: Field, seen: bytes, stale: bytes = bytes(2)) -> bytes:
    """Return the bytes that a checksum covers, with another value in its place."""
    seen = overwrite(seen, field.start, stale)
    return seen[14:34] if field is IP_CHECKSUM else seen[34:]


def _summed(total: Callable[[bytes], bytes]) -> ValueSource:
    return lambda m, out, f, seen: total(_covered(f, seen)) if f.is_checksum else None


def _first(size: int) -> ValueSource:
    def origin(_m: RouterModel, output: ExpectedOutput, field: Field, seen: bytes) -> bytes | None:
        covered = _covered(field, seen)
        if field is ICMP_CHECKSUM and output.role.category == "echo" and len(covered) < size:
            return field.extract(seen)  # it has summed whatever follows a short ping in its buffer
        return internet_checksum(covered[:size]) if field.is_checksum else None

    return origin


def _too_early(field: Field, is_zero: bool) -> ValueSource:
    def checksum(seen: bytes, cause: bytes) -> bytes:
        old = bytes(len(field.extract(seen))) if is_zero else field.extract(cause)
        return internet_checksum(_covered(IP_CHECKSUM, overwrite(seen, field.start, old)))

    return _for(IP_CHECKSUM, checksum)


def _short_by(size: Callable[[bytes], int]) -> ValueSource:
    """One wrong length often goes into both the IP length and the ICMP checksum."""

    def origin(_m: RouterModel, output: ExpectedOutput, field: Field, seen: bytes) -> bytes | None:
        if field is fields.LENGTH:
            return pack_u16(to_int(output.expected_value(field, seen)) - size(seen))
        message = _covered(field, seen)
        return internet_checksum(message[: -size(seen) or None]) if field is ICMP_CHECKSUM else None

    return origin


def _quoted_from(start: int, end: int | None = None) -> ValueSource:
    def origin(_m: RouterModel, output: ExpectedOutput, field: Field, seen: bytes) -> bytes | None:
        if field is fields.UNUSED:
            return _cause(output)[start - 4 : start] if start == 18 else None
        size = len(output.expected_value(field, seen)) if field is fields.QUOTE else 0
        quote = _cause(output)[start:end][:size]
        # The router may change the MACs, the TTL and the checksum. What lies beyond is unknown.
        for at in (place - start for place in (*range(12), 22, 24, 25)):
            quote = overwrite(quote, at, seen[42 + at : 43 + at]) if 0 <= at < len(quote) else quote
        return (
            quote + (bytes(size) if end else seen[42 + len(quote) :])[: size - len(quote)] or None
        )

    return origin


VALUE_SOURCES: dict[str, ValueSource] = {
    "is the broadcast address": lambda *_: fields.BROADCAST,
    "is that of the interface that the packet came in by": _own(
        lambda m, out: m.port((out.cause or out).interface)
    ),
    "is that of the interface that it leaves by": _own(lambda m, out: m.port(out.interface)),
    **{
        f"is always that of interface number {index}": _own(
            lambda m, out, index=index: m.ports[index % len(m.ports)]  # type: ignore[misc]
        )
        for index in range(4)
    },
    "has the value that belongs in the opposite field": lambda m, out, f, seen: (
        _OPPOSITE_FIELDS[f].extract(out.data)
        if f in _OPPOSITE_FIELDS and _OPPOSITE_FIELDS[f].extract(seen) != f.extract(seen)
        else None
    ),
    **{f"is the same as {b.name}": _same(a, b) for a, b in _OPPOSITE_FIELDS.items()},
    "is the MAC of the machine that the frame came from": lambda m, out, f, seen: _cause(out)[6:12],
    "is the source address of the packet that came in": lambda m, out, f, seen: _cause(out)[26:30],
    "is the destination address of the packet that came in": (
        lambda m, out, f, seen: _cause(out)[30:34]
    ),
    "is the same as the ICMP type": _same(fields.ICMP_CODE, fields.ICMP_TYPE),
    "is one less than in the packet that came in": _for(
        fields.TTL, lambda seen, cause: bytes([(to_int(cause[22:23]) - 1) % 256])
    ),
    "has DF in the wrong byte order": _for(fields.FLAGS, lambda *_: b"\0\x40"),
    "counts the Ethernet header too": _for(fields.LENGTH, lambda seen, _: pack_u16(len(seen))),
    "leaves out all that follows the 8 bytes of ICMP header": _short_by(
        lambda seen: len(seen) - 42
    ),
    "leaves out 20 bytes, the size of an IP header": _short_by(lambda _: 20),
    "leaves out 8 bytes, the size of an ICMP header": _short_by(lambda _: 8),
    "was summed with the old checksum still in its field": lambda m, out, f, seen: (
        internet_checksum(_covered(f, seen, f.extract(_cause(out)))) if f.is_checksum else None
    ),
    "is updated by an addition that loses the carry": _for(
        IP_CHECKSUM, lambda seen, cause: pack_u16(to_int(cause[24:26]) + 0x100)
    ),
    "is off by one, as when an update adds the carry wrongly": _for(
        IP_CHECKSUM,
        lambda seen, _: pack_u16(to_int(internet_checksum(_covered(IP_CHECKSUM, seen))) - 1),
    ),
    "covers the whole packet, and not the header alone": _for(
        IP_CHECKSUM, lambda seen, _: internet_checksum(overwrite(seen, 24, bytes(2))[14:])
    ),
    **{f"covers only the first {size} bytes": _first(size) for size in range(4, 66, 2)},
    **{
        f"was computed before {field.name} was {'set' if is_zero else 'changed'}": _too_early(
            field, is_zero
        )
        for field in (fields.TTL, fields.LENGTH, fields.PROTOCOL, fields.SOURCE, fields.DESTINATION)
        for is_zero in (False, True)
    },
    **{
        f"comes from a function that {words}": _summed(sums[0])
        for words, sums in WRONG_CHECKSUM_FUNCTIONS.items()
    },
    "starts at the Ethernet header of the frame that came in": _quoted_from(0),
    "starts after the IP header of the packet that came in": _quoted_from(34),
    "is wrong, because the quote starts 4 bytes too early": _quoted_from(18, 42),
    "has the IP header, and zeros for the 8 bytes after it": _quoted_from(14, 34),
}
