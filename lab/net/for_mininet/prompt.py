"""Mininet's own prompt, on a lab that is already up. `lab shell` runs this inside the lab."""

import os
import re
import readline  # noqa: F401  (gives the prompt line editing)
import shlex
import subprocess
import sys
from collections.abc import Iterable
from functools import partial
from typing import Any, NoReturn

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel
from mininet.node import Host

from lab.errors import LabError
from lab.net.channel import commands
from lab.net.channel.remote import Remote
from lab.net.client.lab import Lab
from lab.net.supervisor.build import graph

_SPEED = r"[\d.]+ \w+/sec"
_NEW_TOPOLOGY = "a lab keeps its nodes and links; change the topology, and start the lab again"
_CANNOT = {
    **dict.fromkeys(("addLink", "addHost", "addSwitch", "addNode"), _NEW_TOPOLOGY),
    **dict.fromkeys(
        ("delLink", "delLinkBetween", "delHost", "delSwitch", "delNode"), _NEW_TOPOLOGY
    ),
    **dict.fromkeys(("addController", "delController"), "a lab has no OpenFlow"),
    **dict.fromkeys(("build", "start", "stop"), "`lab up` and `lab down` do that"),
    "addNAT": "a lab has no way to the outside",
}


def _refuse(what: str, why: str, *_args: object, **_options: object) -> NoReturn:
    raise LabError(f"{what} does not work here: {why}")


def _far_end(interface: Any) -> Any:
    return interface.link.intf2 if interface is interface.link.intf1 else interface.link.intf1


class _Prompt(CLI):  # type: ignore[misc]
    identchars = CLI.identchars + "-"
    readlineInited = True  # or it would write a history file into the user's home

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except LabError as problem:
            error(f"{problem}\n")

    def do_net(self, _line: str) -> None:
        """List network connections."""
        for node in self.mn.values():
            pairs = ((near, _far_end(near)) for near in node.intfList())
            output(f"{node} {' '.join(f'{near}:{far.node}:{far}' for near, far in pairs)}\n")

    def do_dpctl(self, _line: str) -> None:
        """Does not work here."""
        _refuse("dpctl", "a lab's switches are Linux bridges, with no OpenFlow")

    def do_switch(self, _line: str) -> None:
        """Does not work here."""
        _refuse("switch", "use `link A B down`, or `sh lab node ROUTER stop`")


def _iperf(
    net: Any,
    hosts: list[Any] | None = None,
    l4Type: str = "TCP",
    udpBw: str = "10M",
    fmt: str | None = None,
    seconds: float = 5,
    port: int = 5001,
) -> list[str]:
    """As Mininet's, which would first kill every other iperf."""
    ends = hosts or net.hosts[:1] + net.hosts[1:][-1:]
    if len(ends) != 2 or not all(end in net.hosts for end in ends):
        raise LabError("iperf runs between two hosts")
    (client, server), udp = ends, ["-u", "-b", udpBw] * (l4Type == "UDP")
    iperf = ["iperf", "-p", str(port), *(["-f", fmt] if fmt else [])]
    output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
    in_time = ["timeout", str(seconds + 10)]
    listen = [*in_time, "stdbuf", "-oL", *iperf, "-s", *udp[:1]]
    with server.popen(listen, stderr=subprocess.STDOUT, text=True) as listener:
        try:
            _await_line(listener.stdout, "listening")
            target = server.defaultIntf().updateIP()
            send = [*in_time, *iperf, "-t", str(seconds), *udp, "-c", target]
            sent = _await_line("".join(client.pexec(send)[:2]).splitlines(), _SPEED)
            received = _await_line(listener.stdout, _SPEED)
        finally:
            listener.terminate()
    result = [*udp[2:], received, sent]
    output(f"*** Results: {result}\n")
    return result


def _await_line(lines: Iterable[str], pattern: str) -> str:
    line = "it said nothing"
    for line in lines:
        if found := re.search(pattern, line):
            return found[0]
    raise LabError(f"iperf failed: {line.strip()}")


def main(name: str) -> None:
    lab, remote = Lab(name), Remote(name)

    class Attached(Host):  # type: ignore[misc]
        """A new shell in a node's namespaces, where Mininet would make new ones."""

        def _popen(self, cmd: list[str], **params: Any) -> Any:
            if cmd[:2] == ["mnexec", "-cdn"]:
                spaces = remote.supervisor.enter(remote.topology.node(self.name).name)
                cmd = [*commands.nsenter(remote.pid, spaces), "mnexec", "-cd", *cmd[2:]]
            return super()._popen(cmd, **params)

    net = graph(remote.topology, Attached)
    net.configLinkStatus, net.iperf = lab.link, partial(_iperf, net)
    for method, why in _CANNOT.items():
        setattr(net, method, partial(_refuse, method, why))
    for interface in (end for link in net.links for end in (link.intf1, link.intf2)):
        interface.config = partial(_refuse, "config", "use `sh lab link A B --delay 20ms`")
    # `pingall` and `iperf` go through `hosts`.
    hosts = {host.hostname for host in remote.topology.hosts}
    net.switches = [node for node in net.hosts if node.name not in hosts]
    net.hosts = [node for node in net.hosts if node.name in hosts]
    net.nameToNode |= {node.name: net[node.hostname] for node in remote.topology.nodes.values()}
    for node in net.values():
        node.cmd("cd", shlex.quote(os.getcwd()))
    setLogLevel("output")
    output("The lab stays up when you leave this prompt.\n")
    _Prompt(net)
    for node in net.values():
        node.terminate()


if __name__ == "__main__":
    main(sys.argv[1])
