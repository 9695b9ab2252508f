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

from lab.common import processes, syscalls
from lab.common.errors import NetworkError
from lab.net.programs.process import ForkedChild

_SCRIPT = str(Path(__file__).with_name("fork_server.py"))
_ARGV_PADDING = " " * 2000


class ForkClient:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start_server(self) -> None:
        """Start it, unless it runs. Isolated and without `site`, as `commands.our_router` is."""
        if self._process and self._process.poll() is None:
            return
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", _SCRIPT, processes.PACKAGE_ROOT, _ARGV_PADDING],
                stdin=theirs.fileno(),
                start_new_session=True,
            )

    def fork(self, arguments: Sequence[str], namespaces: Iterable[int]) -> ForkedChild:
        reader, writer = os.pipe()
        with syscalls.as_subreaper():
            self.start_server()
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
        return ForkedChild(int(answer), reader)
