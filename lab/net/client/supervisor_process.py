"""Starting and ending a lab's supervisor."""

import contextlib
import errno
import os
import secrets
import signal
import socket
import subprocess
import time

from lab.common import processes
from lab.common.errors import LabError
from lab.net.channel import lab_socket, remote
from lab.net.client import requirements

_SHUTDOWN_TIMEOUT = 120


class SupervisorProcess:
    """A new, empty lab. Unless it is detached, it ends with this process, however that ends."""

    def __init__(self, name: str | None = None) -> None:
        self.name = name or f"lab-{secrets.token_hex(4)}"
        self._process = _launch(self.name)
        assert self._process.stdin
        self._lifeline = self._process.stdin

    def detach(self) -> None:
        try:
            with self._lifeline:
                self._lifeline.write(lab_socket.DETACH)
        except BrokenPipeError:
            raise remote.LabNotRunning(f"the lab {self.name!r} has ended") from None

    def shut_down(self) -> None:
        if self._process.poll() is None:
            shut_down_lab(self.name)
        self._lifeline.close()
        self._process.wait()


def _launch(name: str) -> "subprocess.Popen[bytes]":
    requirements.require(requirements.check_tools())
    with socket.socket(socket.AF_UNIX) as sock:
        try:
            sock.bind(lab_socket.abstract_address(name, os.getuid()))
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise LabError(
                f"a lab named {name!r} is already up; end it with `lab down`, "
                "or start another with --name"
            ) from None
        # The shell is process 1 and reaps orphans. When it exits, the kernel kills the rest.
        init = ["sh", "-c", '"$@"; exit', "lab"]
        python = processes.python_command("lab.net.supervisor.main", name, str(sock.fileno()))
        process = subprocess.Popen(
            [*requirements.unshare_prefix(), *init, *python],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[sock.fileno()],
            cwd="/",
            env=processes.environment(),
            start_new_session=True,
        )
    assert process.stdin
    assert process.stdout
    said = "it was killed"
    with process.stdout:
        for line in process.stdout:
            said = line.decode(errors="replace").strip()
            if said == lab_socket.READY:
                return process
    process.stdin.close()
    process.wait()
    requirements.require([requirements.check_namespaces()])
    raise LabError(f"the lab could not start: {said}")


def shut_down_lab(name: str) -> bool:
    """Remove a lab and wait until it is gone; return whether there was one."""
    found = False
    deadline = time.monotonic() + _SHUTDOWN_TIMEOUT
    while name in lab_socket.list_labs(os.getuid()) or os.path.exists(lab_socket.socket_path(name)):
        found = True
        with (
            contextlib.suppress(remote.LabNotRunning, ProcessLookupError),
            remote.connect(name, _SHUTDOWN_TIMEOUT) as sock,
        ):
            if pid := lab_socket.peer_credentials(sock)[0]:
                _kill(pid)
                with contextlib.suppress(OSError):  # the socket closes with the last process
                    sock.recv(1)
        if time.monotonic() > deadline:
            raise LabError(
                f"the lab {name!r} has not ended after {_SHUTDOWN_TIMEOUT} s; in a container, "
                "process 1 must reap orphans, which `docker run --init` sees to"
            )
        time.sleep(0.005)
    return found


def _kill(supervisor: int) -> None:
    """Its parent is the lab's process 1, under `unshare`. Both must run to be able to end."""
    init = lab_socket.state_and_parent(supervisor)[1]
    for pid in filter(None, (init, lab_socket.state_and_parent(init)[1])):
        if lab_socket.state_and_parent(pid)[0] == "T":
            os.kill(pid, signal.SIGCONT)
    os.kill(supervisor, signal.SIGKILL)
