"""This module restricts a script where there is no sandbox. The script may only define a `Topo`.

The restrictions prevent accidents. They would not stop a script that is written to do harm.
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
_ACTION_BY_EVENT = {event: action for action, events in _FORBIDDEN.items() for event in events}


def install(on_topo: Callable[[Any], None]) -> None:
    """Install the restrictions. `on_topo` receives any Topo that the script passes to `Mininet`."""

    def in_place_of_mininet(_net: Any, topo: Any = None, *_more: Any, **_options: Any) -> None:
        if topo is None:
            raise LabError("the script builds its network without a Topo")
        on_topo(topo)

    with contextlib.suppress(ImportError):  # Mininet's import fails on a system other than Unix.
        from mininet.net import Mininet

        Mininet.__init__ = in_place_of_mininet
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    """Refuse the forbidden actions. Python calls an audit hook before each action of this kind."""
    if event in _ACTION_BY_EVENT:
        raise PermissionError(f"the script may not {_ACTION_BY_EVENT[event]}")
    if event == "open":
        _path, _mode, flags = arguments
        if flags & (os.O_WRONLY | os.O_RDWR):
            raise PermissionError("the script may not change a file")
