"""This module turns the names of nodes into host names.

A node may have any name. Name resolvers and shells see only its host name, which is safe for them.
"""

import re
import unicodedata

_TRANSLITERATION = str.maketrans(
    {"ß": "ss", "ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "þ": "th", "\u0131": "i"}
)


def to_hostname(name: str) -> str:
    """Make a valid host name from any name. For example, `São Paulo` becomes `sao-paulo`.

    No program can mistake the result for an IP address or a command-line option.
    """
    letters = unicodedata.normalize("NFKD", name.lower().translate(_TRANSLITERATION))
    plain = "".join(c for c in letters if not unicodedata.combining(c))
    slug = re.sub(r"[^a-z0-9]+", "-", plain)[:50].strip("-")
    if re.fullmatch(r"|\d+|0x[0-9a-f]+|localhost", slug):
        return f"n{slug}"
    return slug


def lookup_key(name: str) -> str:
    """Return a key that is equal for names that differ only in letter case or Unicode form."""
    return unicodedata.normalize("NFKC", name).casefold()


class HostnameAllocator:
    """A HostnameAllocator gives out unique host names. It adds a number to a name that repeats."""

    def __init__(self) -> None:
        self._taken: dict[str, int] = {}
        """This maps each host name in use to the last number that was tried for its repeats."""

    def allocate(self, wanted: str) -> str:
        base = name = to_hostname(wanted)
        while name in self._taken:
            self._taken[base] += 1
            name = f"{base}-{self._taken[base]}"
        self._taken[name] = 1
        return name
