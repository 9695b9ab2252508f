"""This package finds out what users have changed in the nodes, so that `lab save` can keep it.

It compares two snapshots of a node. The first is taken when the lab has started, and the second
when the lab is saved. The differences become lines for the node's start-up script, and files for
its folder. So a saved lab starts as the original did, and then repeats what was done by hand.

A plain node cannot change until a user enters it, so its first snapshot waits until then.
"""

import threading
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from lab.net.channel.calls import NodeChanges
from lab.net.supervisor.changes import machine, network
from lab.net.supervisor.machines.running import RunningMachine
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Topology


class _Snapshot(NamedTuple):
    """A _Snapshot is the state of one node at one moment."""

    network: network.NetworkSnapshot
    machine: machine.MachineSnapshot | None


class ChangeRecorder:
    """A ChangeRecorder keeps the first snapshot of each node."""

    def __init__(
        self,
        topology: Topology,
        namespaces: Mapping[str, NodeNamespace],
        machines: Mapping[str, RunningMachine],
    ) -> None:
        """Begin to take the machines' snapshots. The lab does not wait for those."""
        self._topology, self._namespaces, self._machines = topology, namespaces, machines
        self._pool = ThreadPoolExecutor(4)
        self._lock = threading.Lock()
        self._first: dict[str, Future[_Snapshot]] = {
            name: self._pool.submit(self._snapshot, name, True) for name in machines
        }

    def before_user_enters(self, name: str) -> None:
        """Return when the node has its first snapshot."""
        with self._lock:
            if name not in self._first:
                node = self._topology.nodes[name]
                has_run_programs = bool(node.commands or node.startup_script)
                self._first[name] = self._pool.submit(self._snapshot, name, has_run_programs)
        self._first[name].exception()  # An error here must spoil only `lab save`.

    def changes(self) -> dict[str, NodeChanges]:
        with self._lock:
            names = list(self._first)
        return dict(zip(names, self._pool.map(self._changes_of, names), strict=True))

    def _snapshot(self, name: str, may_have_firewall: bool) -> _Snapshot:
        running = self._machines.get(name)
        node, namespace = self._topology.nodes[name], self._namespaces[name]
        ends = (
            (link, end) for link in self._topology.links for end in link.ends if end.node == name
        )
        rate_limited = {end.name for link, end in ends if link.egress_impairment(end).rate}
        return _Snapshot(
            network.take_snapshot(node, namespace, may_have_firewall, rate_limited),
            machine.take_snapshot(running) if running else None,
        )

    def _changes_of(self, name: str) -> NodeChanges:
        before, after = self._first[name].result(), self._snapshot(name, True)
        changes = NodeChanges()
        frr_configs = (s.machine.frr_config or b"" for s in (before, after) if s.machine)
        network.add_changes(changes, before.network, after.network, b"".join(frr_configs))
        if before.machine and after.machine:
            machine.add_changes(changes, self._machines[name], before.machine, after.machine)
        elif after.network.leases.keys() - before.network.leases.keys():
            changes.left_out.append("an address from DHCP is not saved")
        return changes
