"""This module has what the describers of all protocols share.

A *describer* is a function that takes the bytes of one protocol's message, and returns a phrase
such as "DNS query (www.lab A)". It raises an exception if it cannot read the message. Scapy does
most of that checking: a layer raises if its bytes end early, and an inner layer then has no fields.
"""

from collections.abc import Sequence

_MAX_ITEMS_SHOWN = 4
_MAX_TEXT_SHOWN = 80


class UnreadableMessage(ValueError):
    """A describer raises this when a message is damaged, or belongs to another protocol."""


def require(condition: object) -> None:
    """Raise UnreadableMessage unless the condition is true."""
    if not condition:
        raise UnreadableMessage


def with_facts(name: str, facts: Sequence[str], separator: str = ", ") -> str:
    """Return the name of a message, followed by any facts about it in brackets."""
    return f"{name} ({separator.join(facts)})" if facts else name


def first_few(items: Sequence[str], limit: int = _MAX_ITEMS_SHOWN) -> list[str]:
    """Return at most `limit` items, followed by a count of those that are left out."""
    shown = list(items[:limit])
    if len(items) > limit:
        shown.append(f"and {len(items) - limit} more")
    return shown


def printable(text: bytes) -> str:
    """Shorten text from a packet, and escape every byte that is not printable ASCII."""
    shown = text[:_MAX_TEXT_SHOWN].decode("latin-1").encode("unicode_escape").decode("ascii")
    return f"{shown}..." if len(text) > _MAX_TEXT_SHOWN else shown
