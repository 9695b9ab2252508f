"""Mininet's classes, imported without setuptools.

Mininet imports `distutils` only to compare versions of Open vSwitch. That import loads all of
setuptools, and would be more than half of a supervisor's start. So it is put off until it is used.
"""

import sys
from importlib import import_module
from types import ModuleType

_SLOW = "distutils.version"
_stand_in = ModuleType(_SLOW)
vars(_stand_in)["StrictVersion"] = lambda text: import_module(_SLOW).StrictVersion(text)
sys.modules.setdefault(_SLOW, _stand_in)
try:
    from mininet.link import Intf, Link
    from mininet.net import Mininet
    from mininet.node import Host
finally:
    if sys.modules[_SLOW] is _stand_in:
        del sys.modules[_SLOW]

__all__ = ["Host", "Intf", "Link", "Mininet"]
