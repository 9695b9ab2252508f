"""Starting our routers from a warm parent. Each is still a child of the supervisor, by adoption.

They all stay in the parent's session. A kernel that shares the processor out by session
then gives a lab's hundreds of routers one share, and leaves the user's terminal its own.
"""

import os
import socket
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab import processes, syscalls
from lab.errors import NetworkError
from lab.net.programs.process import Forked

_SCRIPT = str(Path(__file__).with_name("warm_parent.py"))
_ROOM_FOR_PS = " " * 2000


class WarmParent:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def warm_up(self) -> None:
        """Start it, unless it runs. Isolated and without `site`, as `commands.our_router` is."""
        if self._process and self._process.poll() is None:
            return
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", _SCRIPT, processes.PACKAGES, _ROOM_FOR_PS],
                stdin=theirs.fileno(),
                start_new_session=True,
            )

    def fork(self, arguments: Sequence[str], namespaces: Iterable[int]) -> Forked:
        reader, writer = os.pipe()
        with syscalls.adopting_orphans():
            self.warm_up()
            try:
                message = os.fsencode("\0".join(arguments))
                socket.send_fds(self._socket, [message], [writer, *namespaces])
                answer = self._socket.recv(1000).decode() or "the routers' parent process ended"
            except OSError as error:
                answer = str(error)
        os.close(writer)
        if not answer.isdecimal():
            os.close(reader)
            raise NetworkError(f"cannot start a router: {answer}")
        return Forked(int(answer), reader)
