"""A Mininet lab with Python routers. docs/python.md describes the names exported here."""

from importlib import import_module
from typing import TYPE_CHECKING

from lab.errors import LabError, NetworkError

if TYPE_CHECKING:
    from lab.net.mininet_node import RouterNode
    from lab.net.running import Lab

__all__ = ["Lab", "LabError", "NetworkError", "RouterNode"]

# Imported on first use, because they need Linux and `lab sim` does not.
_HOMES = {"Lab": "lab.net.running", "RouterNode": "lab.net.mininet_node"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'lab' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
