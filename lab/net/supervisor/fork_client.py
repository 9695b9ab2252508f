"""This module asks the fork server (`fork_server.py`) to start the lab's own routers.

Each new router becomes a child of the supervisor. `syscalls.as_subreaper` explains how.

All routers stay in the fork server's session (see setsid(2)), because some kernels divide CPU time
equally between sessions. Hundreds of routers then get only one share together, and cannot slow down
the user's terminal.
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
"""This argument reserves the memory in which a router writes its command line for `ps`."""


class ForkClient:
    """A ForkClient starts the fork server when it is needed, and sends requests to it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start_server(self) -> None:
        """Start the fork server, unless it is running.

        Python gets the options -I and -S for the reasons that `command_lines.builtin_router` gives.
        """
        if self._process and self._process.poll() is None:
            return
        self._socket, server_socket = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with server_socket:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", _SCRIPT, processes.PACKAGE_ROOT, _ARGV_PADDING],
                stdin=server_socket.fileno(),
                start_new_session=True,
            )

    def fork(self, arguments: Sequence[str], namespaces: Iterable[int]) -> ForkedChild:
        """Start a router with these arguments, in the namespaces with these file descriptors."""
        reader, writer = os.pipe()
        with syscalls.as_subreaper():
            self.start_server()
            try:
                message = os.fsencode("\0".join(arguments))
                socket.send_fds(self._socket, [message], [writer, *namespaces])
                answer = self._socket.recv(1000).decode() or "the fork server has exited"
            except OSError as error:
                answer = str(error)
        os.close(writer)
        if not answer.isdecimal():
            os.close(reader)
            raise NetworkError(f"cannot start a router: {answer}")
        return ForkedChild(int(answer), reader)
