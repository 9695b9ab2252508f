"""This module defines the request that goes into the sandbox, and the record that comes out.

Both are sent as JSON. As in Mininet, a *port* is an interface of a node, and *shaping* means a
link's rate limit, delay, jitter and loss.
"""

from dataclasses import dataclass, field
from typing import Any

SHAPING_OPTIONS = ("bw", "delay", "jitter", "loss", "max_queue_size")
"""These are the options of Mininet's links that a lab's links support too."""


@dataclass(frozen=True)
class ScriptRequest:
    """A ScriptRequest says which script to run, and how."""

    path: str
    arguments: tuple[str, ...] = ()
    sandboxed: bool = True
    """If this is false, the script may not build a network or start a program."""
    as_main: bool = True
    """If this is false, the script is imported as by `mn --custom`, so its main part is skipped."""
    python2: bool = False
    """If this is true, the script is converted from Python 2. A first attempt never sets it."""
    missing_modules: tuple[str, ...] = ()
    """These modules are not installed, and the script gets a stub for each."""
    stdin: str = ""
    """This is the script's standard input."""


@dataclass(eq=False)
class PortRecord:
    """A PortRecord describes one interface of the script's network."""

    node: str
    name: str
    number: int
    mac: str | None = None
    """This is None if the script did not choose a MAC."""
    mtu: int = 1500
    addresses: list[str] = field(default_factory=list)
    default_address: str | None = None
    """This is the address that Mininet assigned, if the script gave none."""
    link_option_address: str | None = None
    """This is the address in the option `ip` of the port's link."""
    node_option_address: str | None = None
    """This is the address in the option `ip` of the port's node. Only a first port has it."""
    bridge: str | None = None
    """This is the name of the Linux bridge that the port belongs to, if any."""
    shaping: dict[str, str] = field(default_factory=dict)
    """These are the port's `SHAPING_OPTIONS`, with Mininet's names and units."""
    tc_commands: list[str] = field(default_factory=list)
    """These are the arguments of each `tc` command that the script ran for this port."""


@dataclass
class RouteRecord:
    """A RouteRecord describes one route of a node."""

    prefix: str
    gateway: str | None = None
    port: str | None = None
    metric: int = 0
    type: str = "unicast"
    from_option: bool = False
    """This is true if the route comes from the node's option `defaultRoute`."""


@dataclass(eq=False)
class NodeRecord:
    """A NodeRecord describes one node of the script's network. Its ports are in the links."""

    name: str
    is_switch: bool = False
    class_name: str = ""
    """This is the name of the node's Python class. It is empty for a plain host."""
    forwards: bool = False
    runs_routing_daemon: bool = False
    loopbacks: list[str] = field(default_factory=list)
    routes: list[RouteRecord] = field(default_factory=list)
    bridges: dict[str, list[str]] = field(default_factory=dict)
    """This maps each Linux bridge in the node to the bridge's addresses."""
    nrp: bool | None = None
    """This says whether the node should run NRP. It is None if the script does not say."""
    rtable: str | None = None
    """This is the path of a route file, from the node's option `rtable`."""


@dataclass
class ScriptFailure:
    """A ScriptFailure says why a script stopped early, and what might help in another attempt."""

    message: str
    line: int | None = None
    error_type: str | None = None
    """This is the name of the exception's class."""
    may_be_python2: bool = False
    missing_module: str | None = None
    timed_out: bool = False


@dataclass
class ScriptRecord:
    """A ScriptRecord describes the network that a script built, with notes on what was left out."""

    nodes: list[NodeRecord] = field(default_factory=list)
    links: list[tuple[PortRecord, PortRecord]] = field(default_factory=list)
    from_topo: bool = False
    """This is true if the script describes its network with a Mininet `Topo`."""
    from_kernel: bool = False
    """This is true if the network was really built, and then read from the kernel."""
    starts_programs: bool = False
    """This is true if the script starts programs, which may add to the network when they run."""
    needs_input: bool = False
    """This is true if the script asked for input and got none."""
    notes: list[str] = field(default_factory=list)
    failure: ScriptFailure | None = None
    """If the script failed, any nodes and links show the network at the time of the failure."""

    @classmethod
    def from_json(cls, plain: dict[str, Any]) -> "ScriptRecord":
        nodes = [
            NodeRecord(**{**n, "routes": [RouteRecord(**r) for r in n["routes"]]})
            for n in plain["nodes"]
        ]
        links = [(PortRecord(**a), PortRecord(**b)) for a, b in plain["links"]]
        failure = ScriptFailure(**plain["failure"]) if plain["failure"] else None
        return cls(**{**plain, "nodes": nodes, "links": links, "failure": failure})

    def ports(self) -> dict[str, list[PortRecord]]:
        """Return the ports of each node, in the order of the links."""
        by_node: dict[str, list[PortRecord]] = {node.name: [] for node in self.nodes}
        for port in (port for link in self.links for port in link):
            by_node[port.node].append(port)
        return by_node
