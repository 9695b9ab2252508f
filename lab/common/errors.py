"""The errors that a user is meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class LabError(Exception):
    """Bad input, or a machine that is not set up. The `lab` command exits with 2."""


class NetworkError(LabError):
    """The network, or a router in it, failed. The `lab` command exits with 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about a word that is not among `known`."""
    known = list(known)
    if close := get_close_matches(word, known, n=1):
        return f"did you mean {close[0]!r}?"
    return (
        f"choose from {', '.join(known[:16])}{', ...' * (len(known) > 16)}"
        if known
        else "there are none"
    )
