"""This module connects a client to one lab: its supervisor, its nodes and its routers.

Each call to the supervisor uses a new connection. The client sends the pickled name and arguments
of a method. The supervisor answers with a pickled result, a pickled `LabError` or an open socket.
"""

import os
import socket
import sys
from collections.abc import Sequence
from functools import cached_property, partial
from multiprocessing.connection import Connection
from typing import cast

from lab.common.errors import LabError, NetworkError
from lab.net.channel import command_lines, lab_socket
from lab.net.channel.calls import FROZEN, SupervisorApi
from lab.net.channel.control import ControlClient
from lab.net.channel.private_files import control_path
from lab.topology.model import Node, NodeKind, Software, Topology

_ENTER_SCRIPT = os.path.join(os.path.dirname(__file__), "enter.py")


class LabNotRunning(LabError):
    """The lab does not exist, or it has been removed."""


def connect(name: str, timeout: float | None = None) -> socket.socket:
    """Connect to the supervisor of a lab, and check that the lab belongs to this user."""
    sock = socket.socket(socket.AF_UNIX)
    sock.settimeout(timeout)
    address = lab_socket.socket_path(name)
    if not os.path.exists(address):  # That file is visible only inside the lab.
        address = lab_socket.abstract_address(name, os.getuid())
    if sock.connect_ex(address) != 0:
        sock.close()
        raise LabNotRunning(f"no lab named {name!r} is up; {_missing_lab_advice(name)}")
    if lab_socket.peer_credentials(sock).uid != os.getuid():
        sock.close()
        raise LabError(f"another user has taken the name {name!r}; choose another name with --name")
    return sock


def _missing_lab_advice(name: str) -> str:
    if others := [other for other in lab_socket.list_labs(os.getuid()) if other != name]:
        return f"start one with `lab up TOPOLOGY`, or pick one of {', '.join(others)} with --name"
    if os.getuid() != 0 and name in lab_socket.list_labs(0):
        return "root has a lab of that name, so put sudo before this command too"
    return "start one with `lab up TOPOLOGY`"


def _require_not_frozen(name: str, supervisor_pid: int) -> None:
    if lab_socket.state_and_parent(supervisor_pid).is_stopped:
        raise LabError(
            f"the lab {name!r} is frozen by a signal; `kill -CONT {supervisor_pid}` lets it "
            "continue, and `lab down` removes it"
        )


class _RpcProxy:
    """An _RpcProxy turns a call of any method into a call of that method in the supervisor."""

    def __init__(self, name: str, pid: int) -> None:
        self._name = name
        self._pid = pid

    def __getattr__(self, method: str) -> object:
        return partial(self._call, method)

    def _call(self, method: str, *arguments: object) -> object:
        try:
            with connect(self._name) as sock, Connection(os.dup(sock.fileno())) as connection:
                if lab_socket.peer_credentials(sock).pid != self._pid:
                    raise LabNotRunning  # A new lab has taken the name.
                _require_not_frozen(self._name, self._pid)
                connection.send((method, arguments))
                # The answer begins with one byte. If the result is a socket, its file descriptor
                # comes with that byte.
                _, descriptors, _, _ = socket.recv_fds(sock, bufsize=1, maxfds=1)
                if descriptors:
                    os.set_inheritable(descriptors[0], False)
                    return socket.socket(fileno=descriptors[0])
                result = connection.recv()
        except (ConnectionError, EOFError, LabNotRunning):
            raise LabNotRunning(f"the lab {self._name!r} is no longer running") from None
        if isinstance(result, LabError):
            raise result
        return result


class LabConnection:
    """A LabConnection is a client's access to one running lab.

    The methods of its attribute `supervisor` are remote calls, and `pid` is the supervisor's
    process id.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        with connect(name) as sock:
            self.pid = lab_socket.peer_credentials(sock).pid
        self.supervisor = cast(SupervisorApi, _RpcProxy(name, self.pid))

    @cached_property
    def topology(self) -> Topology:
        """This is a copy of the lab's topology. It is fetched once, and `refresh` updates it."""
        topology = self.supervisor.topology()
        if topology is None:
            raise LabError(f"the lab {self.name!r} is still starting")
        return topology

    def refresh(self) -> Topology:
        """Bring `topology` up to date with what users have done in the nodes, and return it."""
        topology = self.topology
        for name, state in self.supervisor.changed_nodes().items():
            state.apply_to(topology.nodes[name])
        return topology

    def path_from_outside(self, inside: str) -> str:
        """Return a path by which a process outside the lab can reach one of its private files."""
        return f"/proc/{self.pid}/root{inside}"

    def wrap_command(
        self,
        node: Node | None,
        command: Sequence[str],
        terminal: bool = False,
        folder: str | None = None,
    ) -> list[str]:
        """Return a command line that runs `command` in a node.

        If `node` is None, the command runs in the lab but in no node. With `terminal`, the command
        gets control of the terminal, as `enter.py` explains.
        """
        folder = os.path.abspath(folder or ".")
        entrance = self.supervisor.prepare_to_enter(node.name if node else None, folder)
        # Each program on this line runs the next. The first nsenter enters the lab, and the second
        # enters the node.
        lab_namespaces = f"/proc/{self.pid}/ns"
        pid_namespace = f"{lab_namespaces}/pid"
        if entrance.pid_namespace is not None:
            pid_namespace = f"/proc/{self.pid}/fd/{entrance.pid_namespace}"
        line = ["nsenter", "--no-fork", f"--pid={pid_namespace}"]
        if not os.path.samefile(f"{lab_namespaces}/user", "/proc/self/ns/user"):
            line += [f"--user={lab_namespaces}/user", "--preserve-credentials"]
        mode = "terminal" if terminal else "plain"
        line += ["--", sys.executable, "-I", "-S", _ENTER_SCRIPT, mode]
        line += entrance.before
        line += command_lines.nsenter_prefix(self.pid, entrance.descriptors)
        line += entrance.after
        line += ["setpriv", "--pdeathsig", "TERM"]  # The command gets SIGTERM if its parent dies.
        line += command_lines.chdir_prefix(folder)
        return [*line, *command]

    def control(self, name: str) -> ControlClient:
        """Return a client of a control socket, which only the lab's own router and switch have."""
        router = self.topology.node(name)
        if not router.has_driver:
            self.topology.node(name, NodeKind.ROUTER)
        if router.software is not Software.BUILTIN:
            raise LabError(
                f"{router.name} runs another program, "
                f"and only the lab's own {router.kind.value} can show its tables and counters"
            )
        if self.supervisor.exit_reason(router.name) == FROZEN:
            raise self._no_answer_error(router)
        path = self.path_from_outside(control_path(router.hostname))
        return ControlClient(path, partial(self._no_answer_error, router))

    def _no_answer_error(self, router: Node) -> NetworkError:
        if exit_reason := self.supervisor.exit_reason(router.name):
            return NetworkError(
                f"{router.name} {exit_reason}; `lab node {router.hostname} start` starts it"
            )
        return NetworkError(f"{router.name} does not answer")
