"""A client's line to one lab: its supervisor, its nodes and its routers' control sockets."""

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
from lab.topology.model import Node, NodeKind, Topology

_ENTER = os.path.join(os.path.dirname(__file__), "enter.py")


class LabNotRunning(LabError):
    """There is no such lab, or no longer."""


def connect(name: str, seconds: float | None = None) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    sock.settimeout(seconds)
    inside = lab_socket.socket_path(name)
    if sock.connect_ex(
        inside if os.path.exists(inside) else lab_socket.abstract_address(name, os.getuid())
    ):
        sock.close()
        raise LabNotRunning(f"no lab named {name!r} is up; {_remedy(name)}")
    if lab_socket.peer_credentials(sock)[1] != os.getuid():
        sock.close()
        raise LabError(f"another user holds the name {name!r}; choose a different one with --name")
    return sock


def _remedy(name: str) -> str:
    if others := [other for other in lab_socket.list_labs(os.getuid()) if other != name]:
        return f"start one with `lab up TOPOLOGY`, or pick one of {', '.join(others)} with --name"
    if os.getuid() and name in lab_socket.list_labs(0):
        return "root has one, so put sudo before this command too"
    return "start one with `lab up TOPOLOGY`"


def _require_awake(name: str, supervisor: int) -> None:
    if lab_socket.state_and_parent(supervisor)[0] == "T":
        raise LabError(
            f"the lab {name!r} is frozen by a signal; `kill -CONT {supervisor}` wakes it, "
            "and `lab down` removes it"
        )


class _RpcProxy:
    """Each of its attributes is the supervisor's method of that name."""

    def __init__(self, name: str, pid: int) -> None:
        self._name, self._pid = name, pid

    def __getattr__(self, method: str) -> object:
        return partial(self._call, method)

    def _call(self, method: str, *arguments: object) -> object:
        try:
            with connect(self._name) as sock, Connection(os.dup(sock.fileno())) as connection:
                if (
                    lab_socket.peer_credentials(sock)[0] != self._pid
                ):  # a new lab has taken the name
                    raise LabNotRunning
                _require_awake(self._name, self._pid)
                connection.send((method, arguments))
                _, descriptors, _, _ = socket.recv_fds(sock, 1, 1)
                if descriptors:
                    os.set_inheritable(descriptors[0], False)
                    return socket.socket(fileno=descriptors[0])
                result = connection.recv()
        except (ConnectionError, EOFError, LabNotRunning):
            raise LabNotRunning(f"the lab {self._name!r} has ended") from None
        if isinstance(result, LabError):
            raise result
        return result


class LabConnection:
    def __init__(self, name: str) -> None:
        self.name = name
        with connect(name) as sock:
            self.pid = lab_socket.peer_credentials(sock)[0]
        self.supervisor = cast(SupervisorApi, _RpcProxy(name, self.pid))

    @cached_property
    def topology(self) -> Topology:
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
        """A path by which we can reach one of the lab's private files."""
        return f"/proc/{self.pid}/root{inside}"

    def wrap_command(
        self,
        node: Node | None,
        command: Sequence[str],
        terminal: bool = False,
        folder: str | None = None,
    ) -> list[str]:
        """A command line that runs `command` in a node, or in the lab but in no node."""
        home = f"/proc/{self.pid}"
        into = command_lines.nsenter_prefix(
            self.pid, self.supervisor.prepare_to_enter(node.name if node else None)
        )
        line = ["nsenter", "--no-fork", f"--pid={home}/ns/pid"]
        if not os.path.samefile(f"{home}/ns/user", "/proc/self/ns/user"):
            line += [f"--user={home}/ns/user", "--preserve-credentials"]
        line += ["--", sys.executable, "-I", "-S", _ENTER, "terminal" if terminal else "plain"]
        line += [*into, "setpriv", "--pdeathsig", "TERM"]
        return [*line, *command_lines.chdir_prefix(os.path.abspath(folder or ".")), *command]

    def control(self, name: str) -> ControlClient:
        router = self.topology.node(name, NodeKind.ROUTER)
        if not router.has_control_socket:
            raise LabError(
                f"{router.name} runs another program, "
                "and only the lab's own router can be asked that"
            )
        if self.supervisor.exit_reason(router.name) == FROZEN:
            raise self._no_answer(router)
        return ControlClient(
            self.path_from_outside(control_path(router.hostname)), partial(self._no_answer, router)
        )

    def _no_answer(self, router: Node) -> NetworkError:
        if ending := self.supervisor.exit_reason(router.name):
            return NetworkError(
                f"{router.name} {ending}; `lab node {router.hostname} start` starts it"
            )
        return NetworkError(f"{router.name} does not answer")
