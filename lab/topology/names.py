"""This module turns the names of nodes into host names.

A node may have any name. Name resolvers and shells see only its host name, which is safe for them.
"""

import re
import unicodedata

_TRANSLITERATION = str.maketrans(
    {"ß": "ss", "ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "þ": "th", "\u0131": "i"}
)


def without_accents(name: str) -> str:
    """Return a name in small letters, as somebody types it who has no key for its accents."""
    # NFKD splits a letter such as "ã" into "a" and an accent. The next line removes the accents.
    letters = unicodedata.normalize("NFKD", name.lower().translate(_TRANSLITERATION))
    return "".join(c for c in letters if not unicodedata.combining(c))


def to_hostname(name: str) -> str:
    """Make a valid host name from any name. For example, `São Paulo` becomes `sao-paulo`.

    No program can mistake the result for an IP address or a command-line option.
    """
    hostname = re.sub(r"[^a-z0-9]+", "-", without_accents(name))[:50].strip("-")
    # A resolver reads a single decimal or hexadecimal number as an IP address.
    if hostname in ("", "localhost") or re.fullmatch(r"\d+|0x[0-9a-f]+", hostname):
        return f"n{hostname}"
    return hostname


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
