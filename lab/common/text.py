"""This module formats counts, lists and sentences, and makes untrusted text safe to print."""

import re
from collections.abc import Iterable, Mapping


def escape_controls(text: str) -> str:
    """Replace unprintable characters with Python's escape sequences, but keep newlines and tabs.

    A control character could give commands to a terminal, or make XML invalid.
    """
    # `ascii` puts quotes around the escape sequence, and [1:-1] removes them.
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def strip_colours(text: str) -> str:
    """Remove the codes by which a program colours its output on a terminal."""
    # Such a code is ESC, "[", some numbers, and then m (set the colour) or K (erase the line).
    return re.sub(r"\x1b\[[0-9;:]*[mK]", "", text)


def format_count(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, as in "1 route" or "64,000 routes"."""
    if number != 1:
        noun = plural or f"{noun}s"
    return f"{number:,} {noun}"


def join_unique(words: Iterable[str], limit: int = 8) -> str:
    """Join the words with commas, leaving out repeats. After `limit` words, count the rest."""
    unique = list(dict.fromkeys(words))
    joined = ", ".join(unique[:limit])
    if len(unique) > limit:
        joined += f" and {len(unique) - limit:,} more"
    return joined


def as_sentence(text: str) -> str:
    """Start the text with a capital, and end it with a full stop."""
    text = text.strip()
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?", "!")) else ".")


def notes_by_problem(problems_by_node: Mapping[str, Iterable[str]]) -> list[str]:
    """Return one note for each problem, with the names of all the nodes that have it."""
    nodes_by_problem: dict[str, list[str]] = {}
    for node, problems in problems_by_node.items():
        for problem in problems:
            nodes_by_problem.setdefault(problem, []).append(node)
    return [f"in {join_unique(nodes)}, {problem}" for problem, nodes in nodes_by_problem.items()]
