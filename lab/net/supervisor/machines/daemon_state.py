"""This module finds the routing daemons that run in a machine, and collects their state."""

from lab.convergence.daemons import DaemonReport
from lab.net.supervisor import kernel_tables
from lab.net.supervisor.machines import bird, frr
from lab.net.supervisor.machines.running import RunningMachine

_ASK = {"ripd": frr.ask_rip, "ospfd": frr.ask_ospf, "bgpd": frr.ask_bgp, "bird": bird.ask}
"""This maps the name of a process to the function that adds its state to a report."""
_OTHER_DAEMONS = (
    *("ripngd", "ospf6d", "isisd", "fabricd", "babeld", "eigrpd", "ldpd"),
    *("gobgpd", "exabgp", "olsrd"),
)
ROUTING_PROCESSES = ("watchfrr", "zebra", "staticd", "mgmtd", "bfdd", *_ASK, *_OTHER_DAEMONS)


def report(machine: RunningMachine) -> DaemonReport | None:
    """Return the state of a machine's routing daemons, or None if it runs none."""
    running = sorted(set(machine.process_names().values()).intersection(ROUTING_PROCESSES))
    if not running:
        return None
    result = DaemonReport(state=[running, kernel_tables.routes_hash(machine.namespace)])
    for name in running:
        if name in _OTHER_DAEMONS:
            result.add_unknown(name)
        elif name in _ASK:
            try:
                _ASK[name](machine, result)
            except OSError:
                result.busy.append(f"{name} does not answer")
            except (ValueError, LookupError, TypeError):  # Another version may answer differently.
                result.add_unknown(f"this version of {name}")
    return result
