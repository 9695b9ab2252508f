"""This module offers Mininet's own prompt on a lab that is already up.

`lab shell` runs it inside the lab. It makes a `Mininet` object whose shells run in the lab's
existing nodes. The commands and methods that a lab cannot support give an error that says why.
"""

import contextlib
import os
import re
import readline  # noqa: F401  (gives the prompt line editing)
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterable
from functools import partial
from typing import Any, NoReturn

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel
from mininet.node import Host

from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.remote import LabConnection
from lab.net.client.lab import Lab
from lab.net.programs.process_tree import ProcessTree
from lab.net.supervisor.build import make_mininet

_BANDWIDTH_PATTERN = r"[\d.]+ \w+/sec"
_FIXED_TOPOLOGY_MESSAGE = (
    "a lab keeps its nodes and links; change the topology, and start the lab again"
)
_UNSUPPORTED_METHODS = {
    **dict.fromkeys(("addLink", "addHost", "addSwitch", "addNode"), _FIXED_TOPOLOGY_MESSAGE),
    **dict.fromkeys(
        ("delLink", "delLinkBetween", "delHost", "delSwitch", "delNode"), _FIXED_TOPOLOGY_MESSAGE
    ),
    **dict.fromkeys(("addController", "delController"), "a lab has no OpenFlow"),
    **dict.fromkeys(("build", "start", "stop"), "use `lab up` and `lab down`"),
    "addNAT": "a lab has no connection to other networks",
}


def _refuse(what: str, why: str, *_args: object, **_options: object) -> NoReturn:
    raise LabError(f"{what} does not work here: {why}")


def _peer(interface: Any) -> Any:
    """Return the Mininet interface at the other end of this interface's link."""
    return interface.link.intf2 if interface is interface.link.intf1 else interface.link.intf1


class _Prompt(CLI):  # type: ignore[misc]
    """This class is Mininet's prompt, adapted to a lab's node names, links and errors."""

    identchars = CLI.identchars + "-"
    readlineInited = True  # Otherwise Mininet would write a history file in the home folder.

    def __init__(self, net: Any, remote: LabConnection) -> None:
        self._remote = remote
        for name in filter(lambda name: hasattr(self, f"do_{name}"), net.nameToNode):
            output(
                f"{name} is a node and a command of this prompt. A line that starts with it runs "
                "in the node, unless the next word is a node too.\n"
            )
        super().__init__(net)

    def onecmd(self, line: str) -> Any:
        """Run one line.

        Its first word may be both a node and a command of this prompt. It counts as the node if a
        second word follows that is not a node.
        """
        words = line.split()
        try:
            if words[1:] and words[0] in self.mn and words[1] not in self.mn:
                return self.default(line)
            return super().onecmd(line)
        except LabError as problem:
            error(f"{problem}\n")

    def default(self, line: str) -> None:
        """Run a command in a node.

        If the prompt reads its lines from a file, the command gets /dev/null as its input.
        Otherwise the command could read the lines that are meant for the prompt.
        """
        name, command, _ = self.parseline(line)
        if self.isatty() or name not in self.mn or not command:
            return super().default(line)  # type: ignore[no-any-return]
        words = (self._expand_node_name(word) for word in command.split(" "))
        node = self.mn[name]
        node.sendCmd(f"eval {shlex.quote(' '.join(words))} </dev/null")
        while node.waiting:
            try:
                output(node.monitor())
            except KeyboardInterrupt:
                node.sendInt()

    def _expand_node_name(self, word: str) -> str:
        """Return the address of the node with this name, as Mininet does, or else the word."""
        interface = self.mn[word].defaultIntf() if word in self.mn else None
        return str((interface and interface.updateIP()) or word)

    def do_links(self, _line: str) -> None:
        """Report on links."""
        links, states = self._remote.refresh().links, self._remote.supervisor.link_states()
        for link, link_state in zip(links, states, strict=True):
            ends = "<->".join(f"{end.node}-{end.name}" for end in link.ends)
            output(f"{ends} ({'OK OK' if link_state.state == 'up' else link_state.state})\n")

    def do_net(self, _line: str) -> None:
        """List network connections."""
        for node in self.mn.values():
            pairs = ((near, _peer(near)) for near in node.intfList())
            output(f"{node} {' '.join(f'{near}:{far.node}:{far}' for near, far in pairs)}\n")

    def do_dpctl(self, _line: str) -> None:
        """Refuse this command, because a lab's switches have no OpenFlow."""
        _refuse("dpctl", "a lab's switches are Linux bridges, with no OpenFlow")

    def do_switch(self, _line: str) -> None:
        """Refuse this command. Use `link A B down` or `sh lab node ROUTER stop` instead."""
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
    """Measure the bandwidth between two hosts.

    This replaces `Mininet.iperf`, which would first kill every other iperf process.
    """
    ends = hosts or net.hosts[:1] + net.hosts[1:][-1:]  # The default is the first and last host.
    if len(ends) != 2 or not all(end in net.hosts for end in ends):
        raise LabError("iperf runs between two hosts")
    client, server = ends
    iperf = ["timeout", str(seconds + 10), "iperf", "-p", str(port)]
    if fmt:
        iperf += ["-f", fmt]
    listen = [*iperf, "-s"]
    send = [*iperf, "-t", str(seconds)]
    if l4Type == "UDP":
        listen += ["-u"]
        send += ["-u", "-b", udpBw]
    output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
    environment = command_lines.with_line_buffering(os.environ)
    with server.popen(listen, stderr=subprocess.STDOUT, text=True, env=environment) as listener:
        try:
            _first_match(listener.stdout, "listening")
            stdout, stderr, _ = client.pexec([*send, "-c", server.defaultIntf().updateIP()])
            sent = _first_match((stdout + stderr).splitlines(), _BANDWIDTH_PATTERN)
            received = _first_match(listener.stdout, _BANDWIDTH_PATTERN)
        finally:
            listener.terminate()
    result = [udpBw, received, sent] if l4Type == "UDP" else [received, sent]
    output(f"*** Results: {result}\n")
    return result


def _first_match(lines: Iterable[str], pattern: str) -> str:
    """Read iperf's output until the pattern matches, and return the text that matched."""
    line = "it printed nothing"
    for line in lines:
        if found := re.search(pattern, line):
            return found[0]
    raise LabError(f"iperf failed: {line.strip()}")


def _other_process_groups(shell: int) -> set[int]:
    """Return the process groups in the session of a shell, except for the shell's own group."""
    groups = set()
    for pid in ProcessTree(shell).pids():
        with contextlib.suppress(ProcessLookupError):
            if os.getsid(pid) == shell:
                groups.add(os.getpgid(pid))
    return groups - {shell}


def main(name: str) -> None:
    lab, remote = Lab(name), LabConnection(name)

    class AttachedHost(Host):  # type: ignore[misc]
        """This host's shell runs in an existing node. Mininet would make new namespaces."""

        def _popen(self, cmd: list[str], **params: Any) -> Any:
            # This is how Mininet starts a node's shell. The option -n makes new namespaces, so
            # leave it out, and enter the node's namespaces first.
            if cmd[:2] == ["mnexec", "-cdn"]:
                node = remote.topology.node(self.name)
                entrance = remote.supervisor.prepare_to_enter(node.name, os.getcwd())
                descriptors = dict(entrance.descriptors)
                if entrance.pid_namespace is not None:
                    descriptors["pid"] = entrance.pid_namespace
                # Mininet needs the shell's process id, so nsenter must not start a new process.
                nsenter, *options = command_lines.nsenter_prefix(remote.pid, descriptors)
                enter = [*entrance.before, nsenter, "--no-fork", *options, *entrance.after]
                chdir = command_lines.chdir_prefix(os.getcwd())
                cmd = [*enter, *chdir, "mnexec", "-cd", *cmd[2:]]
            return super()._popen(cmd, **params)

        def sendInt(self, intr: str = "\x03") -> None:
            """Interrupt the node's command, even if it has left the shell's process group.

            Mininet types Ctrl-C on the terminal, but that reaches only the shell's group. So any
            other group gets SIGINT directly. In that case the shell's group gets SIGINT too, in
            place of Ctrl-C. The kernel handles a Ctrl-C a little later, when it could discard the
            last output of a program that has already exited, or interrupt the next command.
            """
            groups = _other_process_groups(self.pid)
            if not groups:
                super().sendInt(intr)
                return
            for group in (self.pid, *groups):
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(group, signal.SIGINT)

    net = make_mininet(remote.topology, AttachedHost)
    net.configLinkStatus, net.iperf = lab.link, partial(_iperf, net)
    for method, why in _UNSUPPORTED_METHODS.items():
        setattr(net, method, partial(_refuse, method, why))
    for interface in (end for link in net.links for end in (link.intf1, link.intf2)):
        ends = f"{interface.node} {_peer(interface).node}"
        advice = f"use `sh lab link {ends} set --delay 20ms`"
        interface.config = partial(_refuse, "config", advice)
    # `pingall` and `iperf` use `net.hosts`, so every other node is listed as a switch.
    hosts = {host.hostname for host in remote.topology.hosts}
    net.switches = [node for node in net.hosts if node.name not in hosts]
    net.hosts = [node for node in net.hosts if node.name in hosts]
    net.nameToNode |= {node.name: net[node.hostname] for node in remote.topology.nodes.values()}
    for node in net.values():
        node.cmd("cd", shlex.quote(os.getcwd()))
    setLogLevel("output")
    output("The lab stays up when you leave this prompt.\n")
    _Prompt(net, remote)
    for node in net.values():
        node.terminate()


if __name__ == "__main__":
    main(sys.argv[1])
