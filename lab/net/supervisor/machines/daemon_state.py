"""This module finds the daemons that run in a machine, and collects their state."""

import re

from lab.convergence.daemons import DaemonReport
from lab.net.supervisor import kernel_tables
from lab.net.supervisor.machines import bird, frr
from lab.net.supervisor.machines.running import RunningMachine
from lab.topology.services import SERVICES

_ASK = {"ripd": frr.ask_rip, "ospfd": frr.ask_ospf, "bgpd": frr.ask_bgp, "bird": bird.ask}
"""This maps the name of a process to the function that adds its state to a report."""
_OTHER_DAEMONS = (
    *("ripngd", "ospf6d", "isisd", "fabricd", "babeld", "eigrpd", "ldpd"),
    *("gobgpd", "exabgp", "olsrd"),
)
ROUTING_PROCESSES = ("watchfrr", "zebra", "staticd", "mgmtd", "bfdd", *_ASK, *_OTHER_DAEMONS)


def report(machine: RunningMachine, with_policies: bool) -> DaemonReport | None:
    """Return the state of a machine's routing daemons, or None if it runs none."""
    running = sorted({process.name for process in machine.processes()} & set(ROUTING_PROCESSES))
    if not running:
        return None
    result = DaemonReport(state=[running, kernel_tables.routes_hash(machine.namespace)])
    for name in running:
        if name in _OTHER_DAEMONS:
            result.add_unknown(name)
        elif name in _ASK:
            try:
                _ASK[name](machine, result)
                if with_policies and name == "bgpd":
                    frr.ask_bgp_policies(machine, result)
            except OSError:
                result.busy.append(f"{name} does not answer")
            except (ValueError, LookupError, TypeError, AttributeError):  # It has another format.
                result.add_unknown(f"this version of {name}")
    return result


def stopped_daemons(machine: RunningMachine) -> dict[str, str | None]:
    """Return the daemons and servers that have run but no longer do, each with its last words."""
    running = {process.name for process in machine.processes()}
    known = {*ROUTING_PROCESSES, *(s.process for s in SERVICES if s.name != "networking")}
    log, _ = machine.log.read(0)
    text = log.decode(errors="replace")
    stopped: dict[str, str | None] = {}
    for name in sorted((machine.seen_processes & known) - running):
        # A line from syslog is like `Jan  2 10:00:00 ospfd[57]: MESSAGE`.
        messages = re.findall(rf"(?m)\b{name}(?:\[\d+\])?: (.*)$", text)
        stopped[name] = messages[-1] if messages else None
    return stopped
