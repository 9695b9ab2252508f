"""A client's line to one lab: its supervisor, its nodes and its routers' control sockets."""

import json
import os
import socket
from collections.abc import Sequence
from functools import cached_property
from multiprocessing.connection import Connection
from typing import Any

from lab.errors import LabError, NetworkError
from lab.net import address, commands
from lab.net.state import control_path
from lab.topology.model import Interface, Kind, Node, Topology

_CONTROL_SECONDS = 20


class NotUp(LabError):
    """There is no such lab, or no longer."""


def connect(name: str) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    inside = address.inside(name)
    if sock.connect_ex(inside if os.path.exists(inside) else address.outside(name, os.getuid())):
        sock.close()
        raise NotUp(f"no lab named {name!r} is up; {_remedy(name)}")
    if address.peer(sock)[1] != os.getuid():
        sock.close()
        raise LabError(f"another user holds the name {name!r}; choose a different one with --name")
    return sock


def _remedy(name: str) -> str:
    if others := [other for other in address.names(os.getuid()) if other != name]:
        return f"start one with `lab up TOPOLOGY`, or pick one of {', '.join(others)} with --name"
    if os.getuid() and name in address.names(0):
        return "root has one, so put sudo before this command too"
    return "start one with `lab up TOPOLOGY`"


class Remote:
    def __init__(self, name: str) -> None:
        self.name = name
        with connect(name) as sock:
            self.pid = address.peer(sock)[0]

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method of `inside.network.Network`."""
        try:
            with connect(self.name) as sock, Connection(os.dup(sock.fileno())) as connection:
                connection.send((method, arguments))
                _, descriptors, _, _ = socket.recv_fds(sock, 1, 1)
                if descriptors:
                    os.set_inheritable(descriptors[0], False)
                    return socket.socket(fileno=descriptors[0])
                result = connection.recv()
        except (ConnectionError, EOFError, NotUp):
            raise NotUp(f"the lab {self.name!r} has ended") from None
        if isinstance(result, LabError):
            raise result
        return result

    @cached_property
    def topology(self) -> Topology:
        topology: Topology | None = self.call("topology")
        if topology is None:
            raise LabError(f"the lab {self.name!r} is still starting")
        return topology

    def path(self, inside: str) -> str:
        """A path by which we can reach one of the lab's private files."""
        return f"/proc/{self.pid}/root{inside}"

    def command(self, node: Node | None, command: Sequence[str]) -> list[str]:
        """A command line that runs `command` in a node, or in the lab but in no node."""
        home = f"/proc/{self.pid}"
        if node:
            net, mount = (f"{home}/fd/{number}" for number in self.call("descriptors", node.name))
        else:
            net, mount = f"{home}/ns/net", f"{home}/ns/mnt"
        enter = ["nsenter", f"--net={net}", f"--mount={mount}", f"--pid={home}/ns/pid"]
        if not os.path.samefile(f"{home}/ns/user", "/proc/self/ns/user"):
            enter += [f"--user={home}/ns/user", "--preserve-credentials"]
        # nsenter stays outside as the parent; the command must not outlive it.
        return [
            *enter,
            "--",
            "env",
            "--default-signal=INT,QUIT",
            "setpriv",
            "--pdeathsig",
            "TERM",
            *commands.in_directory(os.getcwd()),
            *command,
        ]

    def open_socket(self, node: Node, family: int, kind: int, protocol: int = 0) -> socket.socket:
        sock: socket.socket = self.call("open_socket", node.name, family, kind, protocol)
        return sock

    def tap(self, interface: Interface) -> socket.socket:
        """A raw socket that sees each frame on an interface, both ways, and can send there."""
        sock: socket.socket = self.call("open_tap", interface.node, interface.name)
        return sock

    def open_control(self, router: Node, **request: object) -> socket.socket:
        """Send a request to one of our routers; the answer is to be read from the socket."""
        sock = socket.socket(socket.AF_UNIX)
        sock.settimeout(_CONTROL_SECONDS)
        try:
            sock.connect(self.path(control_path(router.hostname)))
            sock.sendall(json.dumps(request).encode() + b"\n")
        except OSError:
            sock.close()
            raise self._no_answer(router) from None
        return sock

    def read_control(self, router: Node, sock: socket.socket) -> list[dict[str, Any]]:
        try:
            with sock, sock.makefile("rb") as lines:
                return [json.loads(line) for line in lines]
        except (OSError, ValueError):
            raise self._no_answer(router) from None

    def ask(self, name: str, **request: object) -> list[dict[str, Any]]:
        router = self.topology.node(name, Kind.ROUTER)
        if not router.can_be_asked:
            raise LabError(
                f"{router.name} runs another program, "
                "and only the lab's own router can be asked that"
            )
        return self.read_control(router, self.open_control(router, **request))

    def _no_answer(self, router: Node) -> NetworkError:
        if ending := self.call("ending", router.name):
            return NetworkError(
                f"{router.name} {ending}; `lab node {router.hostname} start` starts it"
            )
        return NetworkError(f"{router.name} does not answer")
