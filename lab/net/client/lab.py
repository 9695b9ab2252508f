"""`Lab`: one running lab, as the commands, the tests and users' own programs drive it."""

import os
import re
import socket
import subprocess
from collections.abc import Sequence
from typing import Any

from lab.common import processes
from lab.common.errors import LabError
from lab.net.channel.remote import LabConnection
from lab.net.client import startup, supervisor_process, waiting
from lab.net.observe import addresses, echo
from lab.net.observe.trace import trace_packet
from lab.topology import impairment, sources, summary
from lab.topology.model import NodeKind

LINK_STATES = ("up", "down", "cut")


class Lab:
    """`Lab(name)` attaches to a lab that is up; `Lab.start` starts one."""

    def __init__(self, name: str = "default") -> None:
        self.name = name
        self._remote = LabConnection(name)
        self._supervisor: supervisor_process.SupervisorProcess | None = None

    @classmethod
    def start(
        cls,
        topology: str | os.PathLike[str],
        *,
        router: str | None = None,
        hosts: bool | None = None,
        name: str | None = None,
        routing: str | None = None,
        arguments: Sequence[str] = (),
        via: str | None = None,
    ) -> "Lab":
        """Start a lab and wait until routing has settled. It cannot outlive this process."""
        network = startup.prepare_topology(
            sources.load(topology, hosts, arguments), router, routing, via
        )
        with startup.new_lab(network, name) as supervisor:
            startup.wait_for_first_convergence(supervisor.name)
        lab = cls(supervisor.name)
        lab._supervisor = supervisor
        return lab

    def down(self) -> None:
        if self._supervisor:
            self._supervisor.shut_down()
        else:
            supervisor_process.shut_down_lab(self.name)

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.down()

    # Programs in nodes

    def popen(self, node: str, command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
        """Start a program in a node, with the options of `subprocess.Popen`."""
        return subprocess.Popen(
            self._command(node, command, options), **{"env": self._environment(), **options}
        )

    def run(
        self, node: str, command: Sequence[str], **options: Any
    ) -> "subprocess.CompletedProcess[Any]":
        """Run a program in a node. By default its output is captured as text."""
        defaults = {
            "env": self._environment(),
            "capture_output": True,
            "text": True,
            "timeout": 120,
        }
        return subprocess.run(self._command(node, command, options), **{**defaults, **options})

    def socket(self, node: str, kind: int = socket.SOCK_STREAM) -> socket.socket:
        """A TCP or UDP socket that belongs to a node."""
        name = self._remote.topology.node(node).name
        return self._remote.supervisor.open_socket(name, socket.AF_INET, kind, 0)

    def address(self, node: str) -> str:
        return addresses.resolve(self._remote, node)

    def ping(self, source: str, target: str, timeout: float = 2) -> bool:
        """Whether one echo request is answered. `target` is a node or an address."""
        node, destination = self._remote.topology.node(source), self.address(target)
        if node.has_control_socket:
            return echo.echo_from_router(self._remote, node, destination, timeout) is not None
        return (
            self.run(source, ["ping", "-n", "-c", "1", "-W", str(timeout), destination]).returncode
            == 0
        )

    def traceroute(self, source: str, target: str) -> list[str]:
        """The name of each hop that the real traceroute finds, or `*` for one that is silent."""
        output = self.run(
            source, ["traceroute", "-q", "1", "-w", "2", "-m", "64", self.address(target)]
        ).stdout
        names = {node.hostname: node.name for node in self._remote.topology.nodes.values()}
        return [names.get(hop, hop) for hop in re.findall(r"^ *\d+ +(\S+)", output, re.MULTILINE)]

    def trace(
        self, source: str, target: str, *, ttl: int = 64, size: int = 56, df: bool = False
    ) -> dict[str, Any]:
        """What `lab trace --json` prints."""
        return trace_packet(self._remote, source, target, ttl, size, df)

    # A router's state

    def routes(self, router: str) -> list[dict[str, Any]]:
        """`{prefix, via, interface, distance, source}` for each route, in order of prefix."""
        rows = self._remote.control(router).routes()
        return summary.readable_routes(rows, addresses.AddressSnapshot(self._remote).ip_by_mac)

    def arp(self, router: str) -> list[dict[str, Any]]:
        return self._remote.control(router).arp()

    def counters(self, router: str) -> dict[str, Any]:
        remote = self._remote
        report, name = remote.control(router).counters(), self._router(router)
        links = zip(remote.refresh().links, remote.supervisor.link_states(), strict=True)
        ends = ((end, state.drops) for link, state in links if state.drops for end in link.ends)
        return {**report, "links": {end.name: drops for end, drops in ends if end.node == name}}

    def logs(self, router: str) -> str:
        data = self._remote.supervisor.read_log(self._router(router), 0)[0]
        return data.decode(errors="replace")

    # Faults

    def link(self, a: str, b: str, state: str) -> None:
        """Set every link between two nodes `down`, `cut` or `up`. `NODE:IFACE` picks one."""
        if state not in LINK_STATES:
            raise LabError(f"a link can be {', '.join(LINK_STATES)}, not {state!r}")
        for number in self._remote.refresh().links_between(a, b):
            self._remote.supervisor.set_link(number, state)

    def impair(self, a: str, b: str, **values: str) -> None:
        """Change `delay="20ms"`, `jitter`, `loss="5%"` or `rate="10mbit"`; "0" removes one."""
        if unknown := values.keys() - impairment.KEYS:
            raise LabError(f"a link has {', '.join(impairment.KEYS)}, but no {unknown.pop()!r}")
        topology, states = self._remote.refresh(), self._remote.supervisor.link_states()
        for number in topology.links_between(a, b):
            there, back = states[number].impairments
            for key, text in values.items():
                try:
                    there, back = (
                        there.with_override(key, str(text)),
                        back.with_override(key, str(text)),
                    )
                except ValueError as error:
                    raise LabError(str(error)) from None
            self._remote.supervisor.impair(number, (there, back))

    def stop_router(self, router: str, *, crash: bool = False) -> None:
        """Stop a router. Unless it crashes, it withdraws its routes first."""
        self._remote.supervisor.stop_router(self._router(router), not crash)

    def start_router(self, router: str) -> None:
        """Start a router, or restart it if it runs."""
        startup.start_routers(self._remote, [self._remote.topology.node(router, NodeKind.ROUTER)])

    def wait(self, timeout: float | None = None) -> None:
        """Return when routing has settled; raise `NetworkError` if it has not in time."""
        waiting.wait_for_convergence(self._remote, timeout)

    def _router(self, name: str) -> str:
        return self._remote.topology.node(name, NodeKind.ROUTER).name

    def _command(self, node: str, command: Sequence[str], options: dict[str, Any]) -> list[str]:
        if isinstance(command, str):
            raise LabError("a command is a list of words, such as ['ping', 'h2']")
        return self._remote.wrap_command(
            self._remote.topology.node(node), command, folder=options.get("cwd")
        )

    def _environment(self) -> dict[str, str]:
        return {**processes.environment(), "LAB_NAME": self.name}
