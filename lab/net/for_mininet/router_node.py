"""This module offers the lab's own router as a node class for any Mininet script."""

import contextlib
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from mininet.node import Node

from lab.common.errors import NetworkError
from lab.common.machine_speed import slowdown_factor
from lab.net.channel import command_lines
from lab.net.supervisor import kernel_settings
from lab.topology.impairment import parse

_READY_TIMEOUT = 30


class RouterNode(Node):  # type: ignore[misc]
    """A RouterNode is a Mininet node that runs the lab's own router.

    Add one with `net.addHost("r1", cls=RouterNode)`. It takes two more parameters. `nrp=False`
    turns the routing protocol NRP off, and `rtable=FILE` loads static routes from a route file.

    The router starts at `net.start()`, and routes between those of the node's interfaces that have
    an IP address. The node's kernel does not forward packets, and does not answer them.
    """

    def __init__(self, name: str, **params: Any) -> None:
        self._router: subprocess.Popen[bytes] | None = None
        self._configured = False
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed by terminate)
        super().__init__(name, **params)
        sysctls = kernel_settings.COMMON_SYSCTLS | kernel_settings.STACK_OFF_SYSCTLS
        for setting, value in sysctls.items():
            self.pexec(["sh", "-c", 'echo "$1" > "$0"', f"/proc/sys/net/{setting}", str(value)])
        for line in (*kernel_settings.STACK_OFF_RULES, kernel_settings.LOCAL_OUTPUT_RULE):
            self.pexec(["ip", *line.split()])

    def config(self, ip: str | None = None, **params: Any) -> Any:
        """Configure the node as Mininet's `Node.config` does, and then start the router.

        Mininet invents an address for the first interface of every host, and passes it as `ip`.
        If the script has already given that interface an address, `ip` is ignored.
        """
        first = self.defaultIntf()
        result = super().config(ip=None if first and first.IP() else ip, **params)
        self._configured = True
        self._restart()
        return result

    def setIP(self, *args: Any, **params: Any) -> Any:
        """Set an address as Mininet's `Node.setIP` does, and restart a router that has started."""
        result = super().setIP(*args, **params)
        if self._configured:
            self._restart()
        return result

    def terminate(self) -> None:
        """Stop the router, discard its log, and remove the node. `net.stop()` calls this method."""
        self._stop()
        self._log.close()
        super().terminate()

    def log(self) -> str:
        """Return what the router has printed since it last started."""
        # Opening the file again leaves the position at which the router writes unchanged.
        return Path(f"/proc/self/fd/{self._log.fileno()}").read_text(errors="replace")

    def _restart(self) -> None:
        """Start the router again on the interfaces that have an address now."""
        self._stop()
        interfaces = [interface for interface in self.intfList() if interface.updateIP()]
        if not interfaces:
            return
        command = [*command_lines.builtin_router(), *self._router_options()]
        for interface in interfaces:
            command += _link_options(interface)
            _limit_peer_offloads(interface)
        command += [interface.name for interface in interfaces]
        self._log.seek(0)
        self._log.truncate()
        router = self.popen(command, stdout=self._log, stderr=self._log)
        self._router = router
        deadline = time.monotonic() + _READY_TIMEOUT * slowdown_factor()
        while " ready on " not in self.log():  # The router logs these words when it has started.
            if router.poll() is not None or time.monotonic() > deadline:
                raise NetworkError(f"the router of {self.name} did not start: {self.log().strip()}")
            time.sleep(0.01)

    def _router_options(self) -> list[str]:
        options = ["--follow-kernel"]
        if not self.params.get("nrp", True):
            options.append("--no-nrp")
        if self.params.get("rtable"):
            options += ["--rtable", os.path.abspath(self.params["rtable"])]
        return options

    def _stop(self) -> None:
        if self._router:
            self._router.terminate()
            self._router.wait()
            self._router = None


def _limit_peer_offloads(interface: Any) -> None:
    """At the other end of the link, turn off offloads that the router cannot handle."""
    if link := interface.link:
        peer = link.intf2 if link.intf1 is interface else link.intf1
        peer.node.pexec(kernel_settings.rare_offloads_off_command(peer.name))


def _link_options(interface: Any) -> list[str]:
    """Return the options that give NRP the rate and the delay of an interface's `TCLink`."""
    options = []
    if megabits := interface.params.get("bw"):
        options.append(f"--rate={interface.name}={megabits * 1e6:.0f}")
    with contextlib.suppress(ValueError):  # The delay may be in a form that only tc understands.
        delay = parse("delay", str(interface.params.get("delay", 0)))
        options.append(f"--delay={interface.name}={delay:f}")
    return options
