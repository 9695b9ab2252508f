"""What the settings of the routing protocols have in common."""

from dataclasses import fields, replace
from typing import Any, TypeVar

S = TypeVar("S", bound=Any)


def with_overrides(settings: S, texts: dict[str, str], protocol: str) -> S:
    """A dataclass of settings with some replaced, given as a user would type them."""
    names = [field.name for field in fields(settings)]
    values = {}
    for name, text in texts.items():
        if name not in names:
            article = "an" if protocol == "NRP" else "a"
            raise ValueError(
                f"{name!r} is not {article} {protocol} setting; they are {', '.join(names)}"
            )
        try:
            values[name] = type(getattr(type(settings), name))(text)
        except ValueError:
            raise ValueError(
                f"the {protocol} setting {name} needs a number, not {text!r}"
            ) from None
    result: S = replace(settings, **values)
    return result


def non_defaults(settings: Any) -> dict[str, object]:
    """Those that are not at their defaults."""
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return {name: value for name, value in values.items() if value != getattr(type(settings), name)}
