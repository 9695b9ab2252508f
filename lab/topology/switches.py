"""This module decides what runs on each switch.

Switches that are linked to each other form a *group*. A plain group is made of Linux bridges, which
are fast and need no process. A group with a loop, a VLAN or a priority gets the lab's own switch,
except where the topology names another program. A hub is always a Linux bridge.
"""

from collections.abc import Hashable, Iterable, Sequence

from lab.common.errors import LabError
from lab.common.text import join_unique
from lab.topology.model import KERNEL_PROGRAM, OWN_SWITCH_PROGRAM, Link, Node, Software, Topology


class Groups:
    """Groups holds sets of things, and joins sets. It is the data structure called union-find."""

    def __init__(self) -> None:
        self._parents: dict[Hashable, Hashable] = {}

    def leader(self, item: Hashable) -> Hashable:
        """Return one member of the item's set, which is the same for all its members."""
        while (parent := self._parents.get(item, item)) != item:
            self._parents[item] = self._parents.get(parent, parent)  # This shortens later searches.
            item = parent
        return item

    def join(self, a: Hashable, b: Hashable) -> bool:
        """Join the sets of two items. Return false if they were in one set already."""
        a, b = self.leader(a), self.leader(b)
        self._parents[b] = a
        return a != b


def _group(topology: Topology, switches: Iterable[Node]) -> tuple[Groups, list[Link]]:
    """Group these switches by their links. Also return the links that close a loop among them."""
    names = {switch.name for switch in switches}
    groups = Groups()
    between = (link for link in topology.links if all(end.node in names for end in link.ends))
    return groups, [link for link in between if not groups.join(*(e.node for e in link.ends))]


def in_groups_with_loops(topology: Topology) -> list[Node]:
    groups, loop_links = _group(topology, topology.switches)
    leaders = {groups.leader(link.ends[0].node) for link in loop_links}
    return [switch for switch in topology.switches if groups.leader(switch.name) in leaders]


def choose_software(topology: Topology) -> None:
    """Set `is_own_switch` and `has_tree`. Raise `LabError` if the switches cannot work."""
    groups, _ = _group(topology, topology.switches)
    in_loops = set(in_groups_with_loops(topology))
    not_plain = {
        groups.leader(switch.name)
        for switch in topology.switches
        if switch in in_loops or switch.priority is not None or _has_vlans(switch)
    }
    for switch in topology.switches:
        is_linux = switch.is_hub or switch.program == KERNEL_PROGRAM
        if is_linux and _has_vlans(switch):
            what = "a hub" if switch.is_hub else "a Linux bridge"
            raise LabError(f"{switch.name} has VLANs, which {what} cannot have in this lab")
        is_default = not (switch.program or switch.is_hub)
        switch.is_own_switch = switch.program == OWN_SWITCH_PROGRAM or (
            is_default and groups.leader(switch.name) in not_plain
        )
        linux_needs_tree = switch.program == KERNEL_PROGRAM and switch in in_loops
        switch.has_tree = topology.switching.has_tree and (switch.is_own_switch or linux_needs_tree)
    _require_no_endless_storm(topology)


def _has_vlans(switch: Node) -> bool:
    return any(port.vlans for port in switch.interfaces)


def _require_no_endless_storm(topology: Topology) -> None:
    plain = [s for s in topology.switches if s.software is Software.KERNEL and not s.has_tree]
    groups, loop_links = _group(topology, plain)
    if loop_links:
        leader = groups.leader(loop_links[0].ends[0].node)
        names = join_unique(s.name for s in plain if groups.leader(s.name) == leader)
        raise LabError(
            f"the switches {names} form a loop with no spanning tree, "
            "in which broadcasts would circle for ever"
        )


def apply_options(
    topology: Topology, program: tuple[str, ...] | None, directory: str, options: Sequence[str]
) -> None:
    """Give every switch but the hubs this program, and change the switches' settings."""
    pairs = (option.partition("=") for option in options)
    try:
        topology.switching = topology.switching.with_overrides({k: v for k, _, v in pairs})
    except ValueError as error:
        raise LabError(str(error)) from None
    if program:
        for switch in topology.switches:
            if not switch.is_hub:
                switch.program, switch.directory = program, directory
    choose_software(topology)
    if (program or options) and all(switch.is_hub for switch in topology.switches):
        raise LabError(f"{topology.name} has no switch, so it takes no options for switches")
    if options and all(s.software is Software.KERNEL and not s.has_tree for s in topology.switches):
        raise LabError("a plain Linux bridge takes no --switch-option; add --switch ours")


def remove_loops(topology: Topology) -> None:
    """Remove each link that closes a loop of switches."""
    _, loop_links = _group(topology, topology.switches)
    for link in loop_links:
        topology.links.remove(link)
        for end in link.ends:
            topology.nodes[end.node].interfaces.remove(end)
    choose_software(topology)
