"""This module has the functions that the settings of all protocols share."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

S = TypeVar("S", bound=Any)


def with_overrides(settings: S, texts: dict[str, str], protocol: str) -> S:
    """Return a copy of a dataclass of settings, with some values replaced.

    `texts` has the new values by name, as a user types them. A field's type parses its text,
    unless its metadata has a function "parse".
    """
    names = {field.name: field for field in fields(settings)}
    values = {}
    for name, text in texts.items():
        if name not in names:
            article = "an" if protocol[0] in "NO" else "a"  # as in "an NRP" and "an OSPF"
            raise ValueError(
                f"{name!r} is not {article} {protocol} setting; they are {', '.join(names)}"
            )
        default = getattr(type(settings), name)
        value_type = type(default)
        try:
            values[name] = names[name].metadata.get("parse", value_type)(text)
        except ValueError:
            kind = "a whole number" if value_type is int and "." in text else "a number"
            raise ValueError(f"the {protocol} setting {name} needs {kind}, not {text!r}") from None
    result: S = replace(settings, **values)
    return result


def non_defaults(settings: Any, defaults: Any = None) -> dict[str, object]:
    """Return the settings that differ from `defaults`, or else from those of their class."""
    defaults = defaults or type(settings)
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return {name: value for name, value in values.items() if value != getattr(defaults, name)}


def parse_pairs(arguments: Sequence[str]) -> dict[str, str]:
    """Return a dict of arguments that have the form NAME=VALUE."""
    pairs = {}
    for argument in arguments:
        name, _, value = argument.partition("=")
        pairs[name] = value
    return pairs
