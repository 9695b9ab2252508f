"""This module recognises the files of other network emulators, so that errors can name the tool."""

import contextlib
import re
from pathlib import Path

from lab.common.errors import LabError
from lab.common.user_files import MAX_BYTES, Location, read_text

_BY_NAME = {
    r".*\.startup": "Kathará",
    r".*\.clab\.ya?ml": "containerlab",
    r".*\.gns3(project|p)?": "GNS3",
}
# Each pattern matches keys that are typical of the tool's files.
_BY_CONTENT = {
    r"^[ \t]*\w+\[\w+\][ \t]*=": "Kathará",  # An example is `r1[0]=A`.
    r"(?s)^topology:.*^\s+nodes:": "containerlab",
    r'(?s)"(project_id|computes)"\s*:': "GNS3",
    r"^(provider|module|defaults(\.[\w.]+)?):|(?s:^nodes:.*^links:)": "netlab",
}


def unsupported_format_error(path: Path) -> LabError | None:
    """Return an error that names the tool to which a file or folder belongs, or None if unknown.

    Call this only after the lab has failed to read the path.
    """
    names = [path.name, *(child.name for child in path.glob("*"))]
    tools = [
        tool
        for pattern, tool in _BY_NAME.items()
        if any(re.fullmatch(pattern, name.lower()) for name in names)
    ]
    with contextlib.suppress(LabError):
        text = read_text(path, MAX_BYTES)[:20_000]
        tools += [tool for pattern, tool in _BY_CONTENT.items() if re.search(pattern, text, re.M)]
    if not tools:
        return None
    if tools[0] == "Kathará":
        return Location(path).error(
            "this looks like a topology for Kathará; give a folder that has a file named lab.conf"
        )
    return Location(path).error(
        f"this looks like a topology for {tools[0]}, which the lab does not read; the lab reads "
        "its own YAML (with `hosts`, `routers` and `links`), Mininet scripts, "
        "Kathará's labs, GraphML and GML"
    )
