"""Our router as a node class for anybody's own Mininet script."""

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
    """`net.addHost("r1", cls=RouterNode)`, with `nrp=False` or `rtable=FILE` if wanted.

    It routes between those of its interfaces that have an address, from `net.start()` on.
    """

    def __init__(self, name: str, **params: Any) -> None:
        self._router: subprocess.Popen[bytes] | None = None
        self._configured = False
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed by terminate)
        super().__init__(name, **params)
        for setting, value in (
            kernel_settings.COMMON_SYSCTLS | kernel_settings.STACK_OFF_SYSCTLS
        ).items():
            self.pexec(["sh", "-c", 'echo "$1" > "$0"', f"/proc/sys/net/{setting}", str(value)])
        for line in (*kernel_settings.STACK_OFF_RULES, kernel_settings.LOCAL_OUTPUT_RULE):
            self.pexec(["ip", *line.split()])

    def config(self, ip: str | None = None, **params: Any) -> Any:
        # Mininet invents an address for every host's first interface; one given to the link wins.
        first = self.defaultIntf()
        result = super().config(ip=None if first and first.IP() else ip, **params)
        self._configured = True
        self._restart()
        return result

    def setIP(self, *args: Any, **params: Any) -> Any:
        result = super().setIP(*args, **params)
        if self._configured:
            self._restart()
        return result

    def terminate(self) -> None:
        self._stop()
        self._log.close()
        super().terminate()

    def log(self) -> str:
        """What the router has printed since it last started."""
        return Path(f"/proc/self/fd/{self._log.fileno()}").read_text(errors="replace")

    def _restart(self) -> None:
        self._stop()
        names = [interface.name for interface in self.intfList() if interface.updateIP()]
        if not names:
            return
        options = ["--follow-kernel"] + ["--no-nrp"] * (not self.params.get("nrp", True))
        if self.params.get("rtable"):
            options += ["--rtable", os.path.abspath(self.params["rtable"])]
        for interface in (i for i in self.intfList() if i.name in names):
            options += _link_options(interface)
            if link := interface.link:
                peer = link.intf2 if link.intf1 is interface else link.intf1
                peer.node.pexec(kernel_settings.rare_offloads_off_command(peer.name))
        self._log.seek(0)
        self._log.truncate()
        self._router = router = self.popen(
            [*command_lines.builtin_router(), *options, *names], stdout=self._log, stderr=self._log
        )
        deadline = time.monotonic() + _READY_TIMEOUT * slowdown_factor()
        while " ready on " not in self.log():
            if router.poll() is not None or time.monotonic() > deadline:
                raise NetworkError(f"the router of {self.name} did not start: {self.log().strip()}")
            time.sleep(0.01)

    def _stop(self) -> None:
        if self._router:
            self._router.terminate()
            self._router.wait()
            self._router = None


def _link_options(interface: Any) -> list[str]:
    """Tell NRP what a `TCLink` does to this interface's own link."""
    options, params = [], interface.params
    if params.get("bw"):
        options.append(f"--rate={interface.name}={params['bw'] * 1e6:.0f}")
    with contextlib.suppress(ValueError):  # a form that only tc knows
        options.append(f"--delay={interface.name}={parse('delay', str(params.get('delay', 0))):f}")
    return options
