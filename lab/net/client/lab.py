"""This module has the class `Lab`, by which commands, tests and users' programs control a lab."""

import os
import re
import socket
import subprocess
from collections.abc import Sequence
from typing import Any

from lab.common import processes
from lab.common.errors import LabError
from lab.net.channel.control import ControlClient
from lab.net.channel.remote import LabConnection
from lab.net.client import startup, supervisor_process, waiting
from lab.net.observe import addresses, echo
from lab.net.observe.switches import mac_report
from lab.net.observe.trace import trace_packet
from lab.topology import impairment, sources, summary
from lab.topology.model import Node, NodeKind

LINK_STATES = ("up", "down", "cut")


class Lab:
    """A Lab controls one running network of hosts, switches and routers.

    `Lab.start(topology)` starts a new lab. `Lab(name)` attaches to a lab that is already up, such
    as one that `lab up` started. A `with` block removes the lab when the block is left.

    The methods refer to nodes by their names in the topology. Bad input raises `LabError`, and a
    failure of the network raises its subclass `NetworkError`.
    """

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
        daemon: str | None = None,
        switch: str | None = None,
    ) -> "Lab":
        """Start a lab, and return it when routing has converged.

        The arguments are those of `lab up`:

        - `topology` is a built-in name, a file, or a shape such as "ring:20".
        - `router` is a command to run on the routers in place of the lab's own router, or "kernel"
          for Linux's own forwarding.
        - `hosts` is the option `--hosts` (True) or `--no-hosts` (False).
        - `name` is the lab's name. The default is a random name.
        - `routing` is "nrp", "rip", "ospf", "static", "none" or the path of a Python file.
        - `arguments` are the command-line arguments of a topology that is a Mininet script.
        - `via` says how an external program gets its frames: "raw", "vns", "vns-java" or "linux".
        - `daemon` is "frr" or "bird". It makes every router a Linux router that runs this daemon.
        - `switch` is "ours", "kernel" or a command, to run on every switch.

        The lab is removed at the latest when this process exits.
        """
        network = startup.prepare_topology(
            sources.load(topology, hosts, arguments),
            router,
            routing,
            via,
            daemon=daemon,
            switch=switch,
        )
        with startup.new_lab(network, name) as supervisor:
            startup.wait_for_first_convergence(supervisor.name)
        lab = cls(supervisor.name)
        lab._supervisor = supervisor
        return lab

    def down(self) -> None:
        """Remove the lab with every program in it, and wait until it is gone."""
        supervisor_process.run_shutdown_scripts(self.name)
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
        """Start a program in a node, and return without waiting for it.

        `command` is a list of words. The options are those of `subprocess.Popen`.
        """
        line = self._wrap_command(node, command, options)
        return subprocess.Popen(line, **{"env": self._environment(), **options})

    def run(
        self, node: str, command: Sequence[str], **options: Any
    ) -> "subprocess.CompletedProcess[Any]":
        """Run a program in a node, and wait until it exits.

        `command` is a list of words. The options are those of `subprocess.run`. By default the
        output is captured as text, and the timeout is 120 seconds.
        """
        defaults = {
            "env": self._environment(),
            "capture_output": True,
            "text": True,
            "timeout": 120,
        }
        return subprocess.run(self._wrap_command(node, command, options), **{**defaults, **options})

    def socket(self, node: str, kind: int = socket.SOCK_STREAM) -> socket.socket:
        """Return a new IPv4 socket in a node. It is for TCP, or for UDP with SOCK_DGRAM."""
        name = self._remote.topology.node(node).name
        return self._remote.supervisor.open_socket(name, socket.AF_INET, kind, 0)

    def address(self, node: str, *, ipv6: bool = False) -> str:
        """Return a node's IP address. If it has several, return the first on a working link.

        The address is for IPv6 if `ipv6` is true, or if the node has no other.
        """
        return addresses.resolve(self._remote, node, ipv6=ipv6)

    def ping(self, source: str, target: str, timeout: float = 2) -> bool:
        """Send one echo request, and return whether a reply came within `timeout` seconds.

        `source` is a node. `target` is a node or an IP address.
        """
        node = self._remote.topology.node(source)
        destination = addresses.resolve(self._remote, target, node)
        if node.has_control_socket:
            return echo.echo_from_router(self._remote, node, destination, timeout) is not None
        result = self.run(source, ["ping", "-n", "-c", "1", "-W", str(timeout), destination])
        return result.returncode == 0

    def traceroute(self, source: str, target: str) -> list[str]:
        """Run `traceroute` in `source`, and return the name of each hop on the path to `target`.

        `target` is a node or an IP address. A hop that does not answer is given as "*".
        """
        destination = addresses.resolve(self._remote, target, self._remote.topology.node(source))
        command = ["traceroute", "-q", "1", "-w", "2", "-m", "64", destination]
        # The line of a hop has the hop's number, and then its name or "*".
        hops = re.findall(r"^ *\d+ +(\S+)", self.run(source, command).stdout, re.MULTILINE)
        names = {node.hostname: node.name for node in self._remote.topology.nodes.values()}
        return [names.get(hop, hop) for hop in hops]

    def trace(
        self, source: str, target: str, *, ttl: int = 64, size: int = 56, df: bool = False
    ) -> dict[str, Any]:
        """Send one echo request, and report what each node did with it and with the reply.

        `target` is a node or an IP address. `size` is the number of data bytes, as for ping, and
        `df` sets the Don't Fragment flag. The result is what `lab trace --json` prints. Its keys
        are `from`, `to`, `answered`, `explanation` and `hops`.
        """
        return trace_packet(self._remote, source, target, ttl, size, df)

    # A router's state

    def routes(self, router: str) -> list[dict[str, Any]]:
        """Return the routing table of a router or a host, sorted by prefix.

        Each route has the keys `prefix`, `via`, `interface`, `distance` and `source`. The lab
        cannot read the table of an external program that forwards the packets itself.
        """
        node = self._remote.topology.node(router)
        if node.uses_kernel_tables:
            return self._remote.supervisor.kernel_routes(node.name)
        rows = self._router_control(router).routes()
        return summary.readable_routes(rows, addresses.AddressSnapshot(self._remote).ip_by_mac)

    def arp(self, router: str) -> list[dict[str, Any]]:
        """Return the ARP cache of a router or a host.

        Each entry has the keys `address`, `mac`, `interface`, `state` and `age`. The lab cannot
        read the cache of an external program that forwards the packets itself.
        """
        node = self._remote.topology.node(router)
        if node.uses_kernel_tables:
            return self._remote.supervisor.kernel_arp(node.name)
        return self._router_control(router).arp()

    def macs(self, switch: str) -> dict[str, Any]:
        """Return a switch's MAC table, its ports and its root, as `lab macs --json` prints them."""
        return mac_report(self._remote, switch)

    def counters(self, router: str) -> dict[str, Any]:
        """Return a router's counters. The router must be the lab's own router.

        The result has these keys:

        - `forwarded` is the number of packets that the router has forwarded.
        - `interfaces` has the frames `received` and `sent` on each interface.
        - `drops` counts what the router has dropped, by reason.
        - `links` counts what its cut or impaired links have lost, by interface and reason.
        """
        report = self._remote.control(router).counters()
        name = self._driven_node(router).name
        links = self._remote.refresh().links
        link_drops = {}
        for link, state in zip(links, self._remote.supervisor.link_states(), strict=True):
            for end in link.ends:
                if end.node == name and state.drops:
                    link_drops[end.name] = state.drops
        return {**report, "links": link_drops}

    def logs(self, router: str) -> str:
        """Return what a router or a machine has printed. Only the last 256 KiB are kept."""
        output, _ = self._remote.supervisor.read_log(self._remote.topology.node(router).name, 0)
        return output.decode(errors="replace")

    # Failures and impairments

    def link(self, a: str, b: str, state: str) -> None:
        """Set the state of every link between the nodes `a` and `b`.

        - "down" removes the carrier, so both ends notice the failure at once.
        - "cut" keeps the carrier but loses every frame, so only a timeout shows the failure.
        - "up" repairs the link.

        To choose one of several links, write `a` or `b` as "NODE:IFACE".
        """
        if state not in LINK_STATES:
            raise LabError(f"a link can be {', '.join(LINK_STATES)}, not {state!r}")
        for number in self._remote.refresh().links_between(a, b):
            self._remote.supervisor.set_link(number, state)

    def impair(self, a: str, b: str, **values: str) -> None:
        """Change the impairments of every link between the nodes `a` and `b`, in both directions.

        The keywords are `delay`, `jitter`, `loss`, `rate` and `queue`, as in `delay="20ms"` or
        `rate="10mbit"`. The value "0" removes an impairment. An impairment that you do not name
        stays as it is. To choose one of several links, write `a` or `b` as "NODE:IFACE".
        """
        if unknown := values.keys() - impairment.KEYS:
            raise LabError(
                f"there is no impairment {unknown.pop()!r}; "
                f"choose from {', '.join(impairment.KEYS)}"
            )
        topology = self._remote.refresh()
        states = self._remote.supervisor.link_states()
        for number in topology.links_between(a, b):
            forward, reverse = states[number].impairments
            for key, text in values.items():
                try:
                    forward = forward.with_override(key, str(text))
                    reverse = reverse.with_override(key, str(text))
                except ValueError as error:
                    raise LabError(str(error)) from None
            self._remote.supervisor.impair(number, (forward, reverse))

    def stop_router(self, router: str, *, crash: bool = False) -> None:
        """Stop a router.

        The router gets SIGTERM, and the lab's own router then withdraws its routes before it exits.
        With `crash` the router is killed at once, and its neighbours must detect that by a timeout.
        """
        self._remote.supervisor.stop_router(self._driven_node(router).name, not crash)

    def start_router(self, router: str) -> None:
        """Start a router, or restart it if it is running, and wait until it is ready for frames."""
        startup.start_routers(self._remote, [self._driven_node(router)])

    def power(self, node: str, *, on: bool) -> None:
        """Switch a node off or on.

        When a node goes off, all its links go down, and its router is killed. When it goes on, its
        links come back as they were, and its router starts.
        """
        found = self._remote.topology.node(node)
        has_changed = self._remote.supervisor.set_power(found.name, on)
        if has_changed and on and found.has_driver:
            self.start_router(found.name)

    def wait(self, timeout: float | None = None) -> None:
        """Wait until routing has converged, or raise `NetworkError` after `timeout` seconds.

        The default timeout depends on the topology. It is extended while the lab's own routers are
        still busy.
        """
        waiting.wait_for_convergence(self._remote, timeout)

    def _router_control(self, name: str) -> ControlClient:
        return self._remote.control(self._remote.topology.node(name, NodeKind.ROUTER).name)

    def _driven_node(self, name: str) -> Node:
        """Return a router, or a switch that is a program. Raise `LabError` for any other node."""
        node = self._remote.topology.node(name)
        return node if node.has_driver else self._remote.topology.node(name, NodeKind.ROUTER)

    def _wrap_command(
        self, node: str, command: Sequence[str], options: dict[str, Any]
    ) -> list[str]:
        if isinstance(command, str):
            raise LabError("a command is a list of words, such as ['ping', 'h2']")
        return self._remote.wrap_command(
            self._remote.topology.node(node), command, folder=options.get("cwd")
        )

    def _environment(self) -> dict[str, str]:
        return {**processes.environment(), "LAB_NAME": self.name}
