"""This package has what the lab knows about each routing protocol, besides its registry entry.

A protocol NAME may have a module NAME.py here, with a subclass of `ProtocolSupport`. That class
says when the protocol has converged, and how to configure a daemon for it. A protocol without a
module, such as a user's own, gets the base class. `judge.py` asks all the protocols of a lab.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from lab.protocols.support import ProtocolSupport
from router.routing import ProtocolEntry


def support_for(protocol: ProtocolEntry[Any]) -> ProtocolSupport:
    module = f"{__name__}.{protocol.name}"
    if protocol.path or not find_spec(module):
        return ProtocolSupport(protocol)
    support: ProtocolSupport = import_module(module).SUPPORT
    return support
