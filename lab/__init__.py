"""This package is a Mininet lab with Python routers. docs/python.md describes what it exports."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lab.common.errors import LabError, NetworkError
    from lab.net.client.lab import Lab
    from lab.net.for_mininet.router_node import RouterNode

__all__ = ["Lab", "LabError", "NetworkError", "RouterNode"]

# These names are imported on first use, for two reasons. Some of them need Linux, and `lab sim`
# does not. And pytest imports this package whenever it starts, to load the plugin.
_LAZY_IMPORTS = {
    "Lab": "lab.net.client.lab",
    "LabError": "lab.common.errors",
    "NetworkError": "lab.common.errors",
    "RouterNode": "lab.net.for_mininet.router_node",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY_IMPORTS:
        raise AttributeError(f"module 'lab' has no attribute {name!r}")
    return getattr(import_module(_LAZY_IMPORTS[name]), name)
