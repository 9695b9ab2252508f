"""This module defines the errors that a user sees as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

_MAX_CHOICES_SHOWN = 16


class LabError(Exception):
    """A LabError means bad input, or a machine that is not set up.

    The `lab` command exits with status 2.
    """


class NetworkError(LabError):
    """A NetworkError means that the network, or a router in it, failed.

    The `lab` command exits with status 1.
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message about a word that is not in `known`.

    The text names the most similar known word. If no word is similar, it lists the choices.
    """
    known = list(known)
    if not known:
        return "there are none"
    if similar := get_close_matches(word, known, n=1):
        return f"did you mean {similar[0]!r}?"
    choices = known[:_MAX_CHOICES_SHOWN]
    if len(known) > _MAX_CHOICES_SHOWN:
        choices.append("...")
    return f"choose from {', '.join(choices)}"
