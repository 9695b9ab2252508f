"""This module describes a switch's configuration, and what each course asks of a switch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lab.topology.model import Interface, IoMethod, Link, Node, NodeKind, Topology

STANDARD_TAG = b"\x81\x00"
_MTU = 1504
"""A frame of full size must still fit with a tag that Linux does not know, such as 0x8200."""
_FIRST_IFINDEX = 2
"""RL's starter finds the name of a port by this rule: the first port has the index 2, and so on."""


class PortConfig(NamedTuple):
    """A PortConfig makes a port an access port of one VLAN, or a trunk of several."""

    vlans: tuple[int, ...] = (1,)
    is_trunk: bool = False


@dataclass(frozen=True)
class SwitchConfig:
    """A SwitchConfig is what one switch is told when it starts. docs/switch.md has its lines."""

    ports: Mapping[str, PortConfig]
    priority: int = 32768
    settings: Mapping[str, str] = field(default_factory=dict)

    def to_text(self) -> str:
        """Return all the lines as one, joined by semicolons.

        The engine takes each line of a setup for a route, and tries what happens without it. A
        switch needs its whole configuration.
        """
        lines = [f"priority {self.priority}"]
        for name, (vlans, is_trunk) in self.ports.items():
            lines.append(" ".join(["trunk" if is_trunk else "access", name, *map(str, vlans)]))
        lines += [f"set {name} {value}" for name, value in self.settings.items()]
        return ";".join(lines)

    @classmethod
    def from_text(cls, text: str) -> "SwitchConfig":
        ports, priority, settings = {}, 0, {}
        for word, name, *values in map(str.split, filter(None, text.split(";"))):
            if word == "priority":
                priority = int(name)
            elif word == "set":
                settings[name] = values[0]
            else:
                ports[name] = PortConfig(tuple(map(int, values)), word == "trunk")
        return cls(ports, priority, settings)


@dataclass(frozen=True)
class Dialect:
    """A Dialect says how a course's switch is started, and in what it differs from the standard."""

    name: str
    io_method: IoMethod = IoMethod.RAW
    is_standard: bool = False
    """Only a standard switch is given timers, and a list of VLANs for each trunk."""
    is_rl: bool = False
    tag_type: bytes | None = STANDARD_TAG
    """This is the EtherType of a VLAN tag. It is None if the course has no VLANs."""
    has_extension: bool = False
    """If this is true, a tag's four highest bits are a sum that is made from the source MAC."""
    ageing: float | None = None
    """A switch forgets a MAC after this many seconds. None means that it may never forget."""
    ageing_slack: float = 1.5
    """A switch may forget this much later, because it may look for old entries only at times."""
    uses_arp: bool = True
    """If this is false, the course's hosts have static ARP tables, and send only IPv4."""
    hello: float = 1
    starts_together: bool = True
    """If this is false, the tree must work only if the switch with the highest id starts last."""

    @property
    def largest_frame(self) -> int:
        """On RL's own links, a frame of 1514 bytes has no room for a tag."""
        return 1510 if self.is_rl else 1514

    def why_not(self, check: str) -> str:
        """Return the reason why a built-in check does not fit this dialect, or "" if it fits."""
        if check == "ageing" and not self.ageing:
            return "it has no ageing"
        if check.startswith(("vlan-", "trunk-", "tag-")) and not self.tag_type:
            return "it has no VLANs"
        if check == "tag-extension" and not self.has_extension:
            return "its tag has no sum"
        if check == "trunk-vlan-list" and not self.is_standard:
            return "its trunks carry every VLAN"
        if check.startswith(("bpdu-", "forward-")) and not self.is_standard:
            return "it does not have the BPDUs and the timers of IEEE 802.1D"
        if check == "tree-parallel" and self.is_rl:
            return "its names for ports allow only one link between two switches"
        return ""

    def port_names(self, switch: int, neighbours: list[int]) -> list[str]:
        """Return the names of a switch's four ports. The last two lead to these switches."""
        if self.is_rl:
            pairs = (sorted((switch, other)) for other in neighbours)
            return ["r-0", "r-1", *(f"rr-{low}-{high}" for low, high in pairs)]
        first = 1 if self.io_method.is_vns else 0
        return [f"eth{first + number}" for number in range(4)]

    def settings(self, with_tree: bool) -> dict[str, str]:
        if not self.is_standard:
            return {}
        tree = "on" if with_tree else "off"
        timers = {"hello": "1", "max_age": "4", "forward_delay": "1"}
        return {"spanning_tree": tree, **timers, "ageing": f"{self.ageing:g}"}

    def file_text(self, config: SwitchConfig, switch: int) -> str:
        """Return the file that the switch with this number reads. RL's begins with that number."""
        if self.is_rl:
            ports = [f"{n} {'T' if p.is_trunk else p.vlans[0]}" for n, p in config.ports.items()]
            lines = [str(switch), str(config.priority), *ports]
        else:
            lines = config.to_text().split(";") if self.is_standard else []
        return "".join(f"{line}\n" for line in lines)

    def topology(self, port_names: list[list[str]], program: tuple[str, ...]) -> Topology:
        """Return switches that have these ports. Every port leads to the checker's own node."""
        topology = Topology(self.name)
        checker = Node("checker", NodeKind.ROUTER, "checker", program=("true",))  # It never starts.
        for number, names in enumerate(port_names):
            switch = Node(f"s{number}", NodeKind.SWITCH, f"s{number}", program=program)
            switch.io_method = self.io_method
            topology.nodes[switch.name] = switch
            for index, name in enumerate(names):
                near = Interface(
                    switch.name, name, f"02:00:00:00:{number + 1:02x}:{index:02x}", _MTU
                )
                far = Interface(checker.name, f"s{number}p{index}", f"06{near.mac[2:]}", _MTU)
                near.ifindex = _FIRST_IFINDEX + index if self.is_rl else None
                switch.interfaces.append(near)
                checker.interfaces.append(far)
                topology.links.append(Link((near, far)))
        topology.nodes[checker.name] = checker
        return topology

    def bench_topology(self, program: tuple[str, ...]) -> Topology:
        return self.topology([self.port_names(0, [1, 2])], program)


_RL_TAG = b"\x82\x00"  # Linux would take a tag with 0x8100 out of the frame.
DIALECTS = {
    dialect.name: dialect
    for dialect in (
        Dialect("standard", is_standard=True, ageing=4),
        Dialect("rl", is_rl=True, tag_type=_RL_TAG, starts_together=False),
        Dialect("rl-2025", is_rl=True, tag_type=_RL_TAG, has_extension=True, hello=2),
        Dialect(
            "cs640", IoMethod.VNS_JAVA, tag_type=None, ageing=15, ageing_slack=3, uses_arp=False
        ),
    )
}
