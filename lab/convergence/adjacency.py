"""This module works out which interfaces are neighbours, from the states of links and routers."""

from collections.abc import Callable, Collection, Mapping

from lab.topology.model import Interface, Link, Topology


def interfaces_with_carrier(link_states: Mapping[Link, str]) -> set[Interface]:
    return {i for link, state in link_states.items() if state != "down" for i in link.interfaces}


class Adjacency:
    """An Adjacency says which interfaces are neighbours at one moment, for one routing protocol.

    In `link_states`, each link is "up", "down" or "cut". A link that loses every frame must be
    given as "cut". `accepts` says whether its first interface accepts the messages of its second.
    """

    def __init__(
        self,
        topology: Topology,
        link_states: Mapping[Link, str],
        speakers: Collection[str],
        accepts: Callable[[Interface, Interface], bool],
    ) -> None:
        self.topology = topology
        self.up_interfaces = interfaces_with_carrier(link_states)
        """These interfaces have a carrier."""
        self.working_links = [link for link, state in link_states.items() if state == "up"]
        """These links carry frames."""
        self.speakers = set(speakers)
        """These routers are running, and use the protocol."""
        self.active_interfaces = {
            i for i in self.up_interfaces if i.node in self.speakers and not i.passive
        }
        """These interfaces send and receive the protocol's messages."""
        self.neighbours: dict[Interface, list[Interface]] = {}
        """For each active interface, these are the interfaces whose messages it accepts."""
        self.longest_delay = 0.0
        """This is the longest time that a frame needs from one speaker to a neighbouring one."""
        for segment in topology.segments(self.working_links):
            active = [member for member in segment.members if member in self.active_interfaces]
            for near in active:
                self.neighbours[near] = [
                    far for far in active if far.node != near.node and accepts(near, far)
                ]
            if len(active) > 1:
                self.longest_delay = max(self.longest_delay, segment.longest_delay)
