"""A node may be called anything. Its host name is what resolvers and shells get to see."""

import re
import unicodedata

_TRANSLITERATION = str.maketrans(
    {"ß": "ss", "ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "þ": "th", "\u0131": "i"}
)


def to_hostname(name: str) -> str:
    """`São Paulo` gives `sao-paulo`. The result cannot pass for an address or an option."""
    letters = unicodedata.normalize("NFKD", name.lower().translate(_TRANSLITERATION))
    plain = "".join(c for c in letters if not unicodedata.combining(c))
    slug = re.sub(r"[^a-z0-9]+", "-", plain)[:50].strip("-")
    if re.fullmatch(r"|\d+|0x[0-9a-f]+|localhost", slug):
        return f"n{slug}"
    return slug


def lookup_key(name: str) -> str:
    """Two names that a person would call the same have the same key."""
    return unicodedata.normalize("NFKC", name).casefold()


class HostnameAllocator:
    """Hands out safe names, numbering those that repeat."""

    def __init__(self) -> None:
        self._taken: dict[str, int] = {}

    def allocate(self, wanted: str) -> str:
        base = name = to_hostname(wanted)
        while name in self._taken:
            self._taken[base] += 1
            name = f"{base}-{self._taken[base]}"
        self._taken[name] = 1
        return name
