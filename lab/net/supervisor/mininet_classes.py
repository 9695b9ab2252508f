"""This module imports Mininet's classes without importing setuptools.

Mininet imports `distutils` only to compare versions of Open vSwitch. That import loads all of
setuptools, and would take more than half of a supervisor's start-up time. So Mininet gets a stub,
which imports the real module only if it is used.
"""

import sys
from importlib import import_module
from types import ModuleType

_SLOW_MODULE = "distutils.version"


def _strict_version(text: str) -> object:
    return import_module(_SLOW_MODULE).StrictVersion(text)


_stub = ModuleType(_SLOW_MODULE)
_stub.StrictVersion = _strict_version  # type: ignore[attr-defined]
sys.modules.setdefault(_SLOW_MODULE, _stub)
try:
    from mininet.link import Intf, Link
    from mininet.net import Mininet
    from mininet.node import Host
finally:
    if sys.modules[_SLOW_MODULE] is _stub:
        del sys.modules[_SLOW_MODULE]

__all__ = ["Host", "Intf", "Link", "Mininet"]
