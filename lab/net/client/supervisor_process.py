"""This module starts and removes a lab's supervisor process."""

import contextlib
import errno
import os
import secrets
import signal
import socket
import subprocess
import threading
import time

from lab.common import processes
from lab.common.errors import LabError
from lab.net.channel import lab_socket, remote
from lab.net.client import requirements

_SHUTDOWN_TIMEOUT = 120
_SHUTDOWN_SCRIPT_SECONDS = 10


class SupervisorProcess:
    """A SupervisorProcess starts a new, empty lab, and is the handle by which to remove it.

    This process holds the supervisor's standard input open. When this process exits, for any
    reason, that pipe closes and the supervisor exits too. `detach` prevents that.
    """

    def __init__(self, name: str | None = None) -> None:
        self.name = name or f"lab-{secrets.token_hex(4)}"
        self._process = _launch(self.name)
        assert self._process.stdin
        self._liveness_pipe = self._process.stdin

    def detach(self) -> None:
        """Let the lab keep running after this process has exited."""
        try:
            with self._liveness_pipe:
                self._liveness_pipe.write(lab_socket.DETACH)
        except BrokenPipeError:
            raise remote.LabNotRunning(f"the lab {self.name!r} is no longer running") from None

    def shut_down(self) -> None:
        if self._process.poll() is None:
            shut_down_lab(self.name)
        self._liveness_pipe.close()
        self._process.wait()


def _launch(name: str) -> "subprocess.Popen[bytes]":
    """Start a supervisor in new namespaces, and wait until it accepts calls."""
    requirements.require(requirements.check_tools())
    with socket.socket(socket.AF_UNIX) as sock:
        try:
            sock.bind(lab_socket.abstract_address(name, os.getuid()))
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise LabError(
                f"a lab named {name!r} is already up; remove it with `lab down`, "
                "or start another with --name"
            ) from None
        # The shell is the lab's process 1, so it reaps orphans. When it exits, the kernel kills
        # all other processes of the lab. Without `exit`, the shell could replace itself with the
        # supervisor.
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
    last_output = "its process was killed"
    with process.stdout:
        for line in process.stdout:
            last_output = line.decode(errors="replace").strip()
            if last_output == lab_socket.READY:
                return process
    process.stdin.close()
    process.wait()
    requirements.require([requirements.check_namespaces()])
    raise LabError(f"the lab could not start: {last_output}")


def run_shutdown_scripts(name: str) -> None:
    """Run the shutdown scripts of a lab's machines, if the lab is up and answers in time."""

    def call() -> None:
        with contextlib.suppress(LabError):
            remote.LabConnection(name).supervisor.run_shutdown_scripts(_SHUTDOWN_SCRIPT_SECONDS)

    # A call has no timeout, and a lab that hangs must still be removed.
    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(_SHUTDOWN_SCRIPT_SECONDS + 1)


def shut_down_lab(name: str) -> bool:
    """Remove a lab and wait until it is gone. Return whether the lab existed."""
    existed = False
    deadline = time.monotonic() + _SHUTDOWN_TIMEOUT
    while name in lab_socket.list_labs(os.getuid()) or os.path.exists(lab_socket.socket_path(name)):
        existed = True
        with (
            contextlib.suppress(remote.LabNotRunning, ProcessLookupError),
            remote.connect(name, _SHUTDOWN_TIMEOUT) as sock,
        ):
            # The id is 0 if the supervisor is not visible from this process's PID namespace.
            if pid := lab_socket.peer_credentials(sock).pid:
                _kill_supervisor(pid)
                # The read returns when the socket closes, which is when the last process exits.
                with contextlib.suppress(OSError):
                    sock.recv(1)
        if time.monotonic() > deadline:
            raise LabError(
                f"the lab {name!r} is still there after {_SHUTDOWN_TIMEOUT} s; in a container, "
                "process 1 must reap orphan processes, so start it with `docker run --init`"
            )
        time.sleep(0.005)
    return existed


def _kill_supervisor(supervisor_pid: int) -> None:
    """Kill a supervisor, and wake its parent and its grandparent if they are stopped.

    The parent is the lab's process 1, and the grandparent is `unshare`. A stopped process would not
    notice that its child has died, and so it would not exit.
    """
    init_pid = lab_socket.state_and_parent(supervisor_pid).parent
    unshare_pid = lab_socket.state_and_parent(init_pid).parent
    for pid in (init_pid, unshare_pid):
        if pid and lab_socket.state_and_parent(pid).is_stopped:
            os.kill(pid, signal.SIGCONT)
    os.kill(supervisor_pid, signal.SIGKILL)
