"""Showing text that somebody else wrote."""

import re
from collections.abc import Iterable


def escape_controls(text: str) -> str:
    """Control characters spelled out, so that they cannot drive a terminal or break XML."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def strip_colours(text: str) -> str:
    """Remove the codes by which a program colours its output on a terminal."""
    return re.sub(r"\x1b\[[0-9;:]*[mK]", "", text)


def format_count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def join_unique(words: Iterable[str], most: int = 8) -> str:
    """Each once."""
    unique = list(dict.fromkeys(words))
    return ", ".join(unique[:most]) + f" and {len(unique) - most:,} more" * (len(unique) > most)


def as_sentence(text: str) -> str:
    """Start the text with a capital, and end it with a full stop."""
    text = text.strip()
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?", "!")) else ".")
