"""This module has the functions that the settings of NRP and RIP share."""

from dataclasses import fields, replace
from typing import Any, TypeVar

S = TypeVar("S", bound=Any)


def with_overrides(settings: S, texts: dict[str, str], protocol: str) -> S:
    """Return a copy of a dataclass of settings, with some values replaced.

    `texts` has the new values by name, as a user types them.
    """
    names = [field.name for field in fields(settings)]
    values = {}
    for name, text in texts.items():
        if name not in names:
            article = "an" if protocol == "NRP" else "a"
            raise ValueError(
                f"{name!r} is not {article} {protocol} setting; they are {', '.join(names)}"
            )
        default = getattr(type(settings), name)
        value_type = type(default)
        try:
            values[name] = value_type(text)
        except ValueError:
            raise ValueError(
                f"the {protocol} setting {name} needs a number, not {text!r}"
            ) from None
    result: S = replace(settings, **values)
    return result


def non_defaults(settings: Any) -> dict[str, object]:
    """Return the settings whose values differ from their defaults, by name."""
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return {name: value for name, value in values.items() if value != getattr(type(settings), name)}
