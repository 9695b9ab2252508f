"""Faulty lookups, as small functions. A router is said to have a fault only if the function for
that fault predicts every answer that the router gave."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from router.wire.address import MASKS

ALL_ONES = MASKS[32]


class Line(NamedTuple):
    network: int
    mask: int
    way: str

    @property
    def length(self) -> int:
        return self.mask.bit_count()

    def covers(self, address: int) -> bool:
        return address & self.mask == self.network & self.mask


Table = Sequence[Line]


class Misreading(NamedTuple):
    """A fault in how the table is stored."""

    key: str
    does: str
    should: str
    change: Callable[[Table], Table]


class Choice(NamedTuple):
    """A fault in how a route is chosen."""

    key: str
    does: str
    should: str
    choose: Callable[[Table, int], Line | None]


def _masks(mask_for: Callable[[int], int | None]) -> Callable[[Table], Table]:
    """Each line gets another mask for its length, or is lost."""

    def change(table: Table) -> Table:
        masks = ((line, mask_for(line.length)) for line in table)
        return [line._replace(mask=mask) for line, mask in masks if mask is not None]

    return change


def _swapped(word: int) -> int:
    return int.from_bytes(word.to_bytes(4, "big"), "little")


def _longest(table: Table, address: int) -> Line | None:
    """Of two lines that have become the same, the later wins."""
    matches = [line for line in reversed(table) if line.covers(address)]
    return max(matches, key=lambda line: line.length, default=None)


def _deepest_node(table: Table, address: int, most: int = 32) -> Line | None:
    """Walk a trie as far as it goes, and take the route there, if it has one."""
    depth = max(min(32 - (address ^ n.network).bit_length(), n.length, most) for n in table)
    return _longest([line for line in table if line.length == depth], address)


def _nth_match(
    index: int, key: Callable[[Line], int] = lambda _: 0
) -> Callable[[Table, int], Line | None]:
    def choose(table: Table, address: int) -> Line | None:
        matches = sorted((line for line in table if line.covers(address)), key=key)
        return matches[index] if matches else None

    return choose


_BITS = "A /N prefix is the first N bits of the address, from the top, in host byte order."
_LAST_BIT = "A /32 has all 32 bits: a trie's route is at depth 32, after the last bit."
_LONGEST = "Of all the routes that match, the one with the longest mask wins (RFC 1812 5.2.4.3)."

RIGHT_TABLE = Misreading("", "", "", lambda table: table)
MISREADINGS = (
    RIGHT_TABLE,
    Misreading(
        "no-32",
        "never matches a /32 route",
        _LAST_BIT,
        _masks(lambda n: MASKS[n] if n < 32 else None),
    ),
    Misreading(
        "last-bit",
        "ignores the last bit of an address",
        _LAST_BIT,
        _masks(lambda n: MASKS[min(n, 31)]),
    ),
    Misreading(
        "longer",
        "makes each prefix one bit longer",
        _BITS,
        _masks(lambda n: MASKS[n + 1] if n < 32 else None),
    ),
    Misreading(
        "longer", "makes each prefix one bit longer", _BITS, _masks(lambda n: MASKS[min(n + 1, 32)])
    ),
    Misreading(
        "longer",
        "makes each prefix one bit longer",
        _BITS,
        _masks(lambda n: MASKS[n + 1] if n < 31 else None),
    ),
    Misreading(
        "shorter", "makes each prefix one bit shorter", _BITS, _masks(lambda n: MASKS[n - 1])
    ),
    Misreading(
        "bytes", "matches by whole bytes of the mask", _BITS, _masks(lambda n: MASKS[n // 8 * 8])
    ),
    Misreading(
        "bytes",
        "matches by whole bytes of the mask",
        _BITS,
        _masks(lambda n: MASKS[-(-n // 8) * 8]),
    ),
    Misreading(
        "no-mask",
        "ignores the mask, and takes a route only for the very address on its line",
        "A route covers an address if (address & mask) == (prefix & mask).",
        _masks(lambda _: ALL_ONES),
    ),
    Misreading("all-24", "takes every mask for /24", _BITS, _masks(lambda _: MASKS[24])),
    Misreading(
        "bit-order",
        "walks the bits of an address in the wrong order, from the low end of each byte",
        _BITS,
        _masks(lambda n: _swapped(ALL_ONES >> 32 - n)),
    ),
    Misreading(
        "bit-order",
        "walks the bits of an address in the wrong order, from the last to the first",
        _BITS,
        _masks(lambda n: ALL_ONES >> 32 - n),
    ),
    Misreading(
        "first-line",
        "skips the first line of the route file",
        "The file has no heading: every line is a route, and the first has index 0.",
        lambda table: table[1:],
    ),
    Misreading(
        "last-line",
        "drops the last line of the route file",
        "Every line is a route, the last one too.",
        lambda table: table[:-1],
    ),
)
RIGHT_CHOICE = Choice("", "", "", _longest)
CHOICES: tuple[Choice, ...] = (
    RIGHT_CHOICE,
    Choice("first", "takes the first route in the file that matches", _LONGEST, _nth_match(0)),
    Choice("last", "takes the last route in the file that matches", _LONGEST, _nth_match(-1)),
    Choice(
        "shortest",
        "takes the shortest prefix that matches",
        _LONGEST,
        _nth_match(0, lambda line: line.length),
    ),
    Choice(
        "forgets",
        "forgets the best match so far, when it walks past it towards a longer prefix",
        "On the way down a trie, remember the last node that had a route, and use that.",
        _deepest_node,
    ),
)
CHOICES += (CHOICES[-1]._replace(choose=lambda table, address: _deepest_node(table, address, 31)),)


def fitting(table: Table, answers: dict[int, str | None]) -> list[Misreading | Choice]:
    """The fewest faults that give exactly these answers. Nothing, if none or several sets do."""
    fits: dict[tuple[str, ...], list[Misreading | Choice]] = {}
    for misreading in MISREADINGS:
        changed = misreading.change(table)
        for choice in CHOICES:
            lines = {address: choice.choose(changed, address) for address in answers}
            if all((line and line.way) == answers[address] for address, line in lines.items()):
                both: list[Misreading | Choice] = [misreading, choice]
                faults = [fault for fault in both if fault.key]
                fits.setdefault(tuple(fault.key for fault in faults), faults)
    fewest = [faults for keys, faults in fits.items() if len(keys) == min(map(len, fits))]
    return fewest[0] if len(fewest) == 1 else []
