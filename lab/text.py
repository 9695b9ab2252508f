"""Showing text that somebody else wrote."""


def printable(text: str) -> str:
    """Control characters spelled out, so that they cannot drive a terminal or break XML."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
