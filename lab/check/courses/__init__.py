"""This package describes the built-in courses, as data.

`assignments/` has each course's checks and their points. `starter_code.yaml` has the quirks of each
course's starter code, and says how its submissions are built.
"""

from pathlib import Path
from typing import NamedTuple

import yaml

from lab.topology.model import IoMethod

_STARTER_CODE = yaml.safe_load((Path(__file__).parent / "starter_code.yaml").read_text())


class BuildRecipe(NamedTuple):
    """A BuildRecipe says how to build and start a submission, unless the teacher says otherwise."""

    name: str
    """This is the name of the build in a report."""
    build: str
    """This shell script builds the submission."""
    router: str
    """This command starts the router that was built."""
    tools: dict[str, str]
    """This maps each program that the build needs to its Debian package."""


def recipe_of(table_style: str, io_method: IoMethod) -> BuildRecipe | None:
    entry = _STARTER_CODE["switch"].get(table_style) or _STARTER_CODE["via"].get(io_method.value)
    if not entry:
        return None
    return BuildRecipe(entry["name"], entry["build"], entry["router"], entry["tools"])


def quirks_of(table_style: str, io_method: IoMethod) -> frozenset[str]:
    """Return the quirks of the starter code that goes with this table style and I/O method."""
    of_table = _STARTER_CODE["table"].get(table_style, {}).get("quirks", ())
    of_io_method = _STARTER_CODE["via"].get(io_method.value, {}).get("quirks", ())
    return frozenset([*of_table, *of_io_method])
