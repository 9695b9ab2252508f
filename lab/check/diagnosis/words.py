"""Phrases that several kinds of finding share."""

from collections.abc import Sequence


def sentence(text: str) -> str:
    first, _, rest = text.partition(" ")
    is_name = any(character.isdigit() for character in first)  # such as h1
    text = text if is_name else f"{first[:1].upper()}{first[1:]} {rest}".rstrip()
    return text if text.endswith((".", "?")) else f"{text}."


def listed(words: Sequence[object], last: str = "and") -> str:
    *most, final = map(str, words)
    return f"{', '.join(most)} {last} {final}" if most else final
