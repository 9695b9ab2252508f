"""The courses are data: points in `assignments/`, and habits and builds in `starter_code.yaml`."""

from pathlib import Path
from typing import NamedTuple

import yaml

from lab.topology.model import IoMethod

_STARTER_CODE = yaml.safe_load((Path(__file__).parent / "starter_code.yaml").read_text())


class BuildRecipe(NamedTuple):
    """How a course's submissions are built and started, when the teacher does not say."""

    name: str
    """What a report calls the build."""
    build: str
    """A script for the shell."""
    router: str
    tools: dict[str, str]
    """The programs that the build needs, each with its Debian package."""


BUILD_RECIPES = {
    IoMethod(via): BuildRecipe(*(entry[key] for key in BuildRecipe._fields))
    for via, entry in _STARTER_CODE["via"].items()
}


def quirks_of(table: str, via: IoMethod) -> frozenset[str]:
    entries = _STARTER_CODE["table"].get(table, {}), _STARTER_CODE["via"].get(via.value, {})
    return frozenset(habit for entry in entries for habit in entry.get("habits", ()))
