"""Where there is no sandbox, a script may only describe a `Topo`.

This stops a script's accidents. It would not stop one that means harm.
"""

import contextlib
import os
import sys
from collections.abc import Callable
from typing import Any

from lab.common.errors import LabError

_FORBIDDEN = {
    "start a program": ("subprocess.Popen", "os.system", "os.exec", "os.fork", "os.posix_spawn"),
    "signal a process": ("os.kill", "os.killpg"),
    "use the network": ("socket.connect", "socket.sendto", "socket.sethostname"),
    "change a file": ("os.remove", "os.rename", "os.rmdir", "os.mkdir", "os.chmod", "os.truncate"),
}
_ACTION_BY_EVENT = {event: what for what, events in _FORBIDDEN.items() for event in events}


def install(found: Callable[[Any], None]) -> None:
    """`found` gets the Topo, if the script goes on to build one."""

    def in_place_of_mininet(_net: Any, topo: Any = None, *_more: Any, **_options: Any) -> None:
        if topo is None:
            raise LabError("the script builds its network without a Topo")
        found(topo)

    with contextlib.suppress(ImportError):  # as on a system that is no Unix
        from mininet.net import Mininet

        Mininet.__init__ = in_place_of_mininet
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _ACTION_BY_EVENT or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise PermissionError(f"the script may not {_ACTION_BY_EVENT.get(event, 'change a file')}")
