"""This package is a Mininet lab with Python routers. docs/python.md describes what it exports."""

from importlib import import_module
from typing import TYPE_CHECKING

from lab.common.errors import LabError, NetworkError

if TYPE_CHECKING:
    from lab.net.client.lab import Lab
    from lab.net.for_mininet.router_node import RouterNode

__all__ = ["Lab", "LabError", "NetworkError", "RouterNode"]

# These names are imported on first use, because they need Linux and `lab sim` does not.
_LAZY_IMPORTS = {"Lab": "lab.net.client.lab", "RouterNode": "lab.net.for_mininet.router_node"}


def __getattr__(name: str) -> object:
    if name not in _LAZY_IMPORTS:
        raise AttributeError(f"module 'lab' has no attribute {name!r}")
    return getattr(import_module(_LAZY_IMPORTS[name]), name)
