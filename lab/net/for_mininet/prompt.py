"""Mininet's own prompt, on a lab that is already up. `lab shell` runs this inside the lab."""

import os
import readline  # noqa: F401  (gives the prompt line editing)
import shlex
import sys
from typing import Any

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel
from mininet.node import Host

from lab.errors import LabError
from lab.net.channel.remote import Remote
from lab.net.client.lab import Lab
from lab.net.supervisor.build import graph


def main(name: str) -> None:
    lab, remote = Lab(name), Remote(name)

    class Attached(Host):  # type: ignore[misc]
        """A new shell in a node's namespaces, where Mininet would make new ones."""

        def _popen(self, cmd: list[str], **params: Any) -> Any:
            if cmd[:2] == ["mnexec", "-cdn"]:
                net, mount = (
                    f"/proc/{remote.pid}/fd/{n}"
                    for n in remote.supervisor.descriptors(remote.topology.node(self.name).name)
                )
                cmd = ["nsenter", f"--net={net}", f"--mount={mount}", "mnexec", "-cd", *cmd[2:]]
            return super()._popen(cmd, **params)

    def set_link(a: str, b: str, state: str) -> None:
        try:
            lab.link(a, b, state)
        except LabError as problem:
            error(f"{problem}\n")

    net = graph(remote.topology, Attached)
    net.configLinkStatus = set_link
    # `pingall` goes through `hosts`, and a router's silent kernel cannot ping.
    hosts = {host.hostname for host in remote.topology.hosts}
    net.switches = [node for node in net.hosts if node.name not in hosts]
    net.hosts = [node for node in net.hosts if node.name in hosts]
    for node in net.values():
        node.cmd("cd", shlex.quote(os.getcwd()))
    setLogLevel("output")
    output("The lab stays up when you leave this prompt.\n")
    CLI.readlineInited = True  # or it would write a history file into the user's home
    CLI(net)
    for node in net.values():
        node.terminate()


if __name__ == "__main__":
    main(sys.argv[1])
