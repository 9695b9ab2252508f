"""What goes into the sandbox, and what comes out. Both travel as JSON."""

from dataclasses import dataclass, field
from typing import Any

SHAPING_OPTIONS = ("bw", "delay", "jitter", "loss")
"""The options of Mininet's links that a lab's links have too."""


@dataclass(frozen=True)
class ScriptRequest:
    path: str
    arguments: tuple[str, ...] = ()
    sandboxed: bool = True
    """Otherwise nothing may be built, or even started."""
    as_main: bool = True
    python2: bool = False
    missing_modules: tuple[str, ...] = ()
    stdin: str = ""
    """The script's standard input."""


@dataclass(eq=False)
class PortRecord:
    node: str
    name: str
    number: int
    mac: str | None = None
    """None if the script left it to chance."""
    mtu: int = 1500
    addresses: list[str] = field(default_factory=list)
    default_address: str | None = None
    """An address that Mininet gave it, because the script gave none."""
    link_option_address: str | None = None
    node_option_address: str | None = None
    """The addresses that the options of its link and of its node ask for."""
    bridge: str | None = None
    shaping: dict[str, str] = field(default_factory=dict)
    """As Mininet's options say it."""
    tc_commands: list[str] = field(default_factory=list)
    """The arguments of each `tc` command that the script ran for it."""


@dataclass
class RouteRecord:
    prefix: str
    gateway: str | None = None
    port: str | None = None
    metric: int = 0
    type: str = "unicast"
    from_option: bool = False
    """Whether it is the node's `defaultRoute` option."""


@dataclass(eq=False)
class NodeRecord:
    name: str
    is_switch: bool = False
    class_name: str = ""
    """Empty for a plain host."""
    forwards: bool = False
    runs_routing_daemon: bool = False
    loopbacks: list[str] = field(default_factory=list)
    routes: list[RouteRecord] = field(default_factory=list)
    bridges: dict[str, list[str]] = field(default_factory=dict)
    """The addresses of each."""
    nrp: bool | None = None
    rtable: str | None = None


@dataclass
class ScriptFailure:
    message: str
    line: int | None = None
    error_type: str | None = None
    """The name of the exception's class."""
    may_be_python2: bool = False
    missing_module: str | None = None
    timed_out: bool = False


@dataclass
class ScriptRecord:
    nodes: list[NodeRecord] = field(default_factory=list)
    links: list[tuple[PortRecord, PortRecord]] = field(default_factory=list)
    from_topo: bool = False
    from_kernel: bool = False
    starts_programs: bool = False
    """Whether the script starts programs, which may add to the network when they run."""
    needs_input: bool = False
    """Whether the script asked for input, and got none."""
    notes: list[str] = field(default_factory=list)
    failure: ScriptFailure | None = None
    """With nodes, the network is as the script left it when it failed."""

    @classmethod
    def from_json(cls, plain: dict[str, Any]) -> "ScriptRecord":
        nodes = [
            NodeRecord(**{**n, "routes": [RouteRecord(**r) for r in n["routes"]]})
            for n in plain["nodes"]
        ]
        links = [(PortRecord(**a), PortRecord(**b)) for a, b in plain["links"]]
        failure = plain["failure"] and ScriptFailure(**plain["failure"])
        return cls(**{**plain, "nodes": nodes, "links": links, "failure": failure})

    def ports(self) -> dict[str, list[PortRecord]]:
        """By node, in the order of the links."""
        found: dict[str, list[PortRecord]] = {node.name: [] for node in self.nodes}
        for port in (port for link in self.links for port in link):
            found[port.node].append(port)
        return found
