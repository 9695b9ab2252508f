"""This module reads a Mininet `Topo` without building its network. That works without Linux."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mininet.topo import Topo
from mininet.util import splitArgs

from lab.common.errors import LabError, suggest
from lab.common.text import join_unique
from lab.mininet_import.record import (
    SHAPING_OPTIONS,
    NodeRecord,
    PortRecord,
    RouteRecord,
    ScriptRecord,
)

_PER_END_OPTIONS = ("node", "port", "intfName", "addr", "params", "cls")
_SUPPORTED_OPTIONS = {
    "cls",
    "isSwitch",
    "ip",
    "mac",
    "defaultRoute",
    "nrp",
    "rtable",
    "key",
    "intf",
    "port",
    "fast",
    "moveIntfFn",
    "inNamespace",
    "use_htb",
    *SHAPING_OPTIONS,
    *(f"{name}{side}" for name in _PER_END_OPTIONS for side in (1, 2)),
}
"""These options of Mininet's nodes and links need no note."""


def find_topo(names: Mapping[str, Any], arguments: Sequence[str]) -> Any:
    """Create the Topo that a script defines, as `mn --custom` does.

    `names` are the script's global names. The argument `--topo NAME,ARGUMENTS` means the same as it
    does for `mn`. If the script has no `topos`, its own subclasses of Topo are used, except those
    that are the base of another.
    """
    classes = [v for v in names.values() if isinstance(v, type) and issubclass(v, Topo)]
    own = [c for c in classes if c.__module__ == names["__name__"]]
    most_derived = {c.__name__: c for c in own if not any(c in other.__bases__ for other in own)}
    factories = names.get("topos") or most_derived
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--topo", default=next(iter(factories)) if len(factories) == 1 else None)
    options, _other_arguments = parser.parse_known_args(arguments)
    chosen = options.topo
    if not factories:
        raise LabError("the script builds no network, and has no Topo subclass and no `topos`")
    if chosen is None:
        raise LabError(
            f"the script has the topologies {join_unique(factories)}; choose with `-- --topo NAME`"
        )
    # Mininet's `splitArgs` turns "tree,2,fanout=3" into a name, a list and a dictionary.
    name, positional, keywords = (chosen, [], {}) if chosen in factories else splitArgs(chosen)
    if name not in factories:
        raise LabError(f"the script has no topology {name!r}; {suggest(name, factories)}")
    topo = factories[name](*positional, **keywords)
    if not isinstance(topo, Topo):
        raise LabError("the entry in `topos` does not return a Topo")
    return topo


def needs_building(topo: Any) -> bool:
    """Return whether the Topo has nodes or links of a class that may run its own commands."""
    infos = [*map(topo.nodeInfo, topo.nodes()), *(i for _, _, i in topo.links(withInfo=True))]
    classes = {info.get(key) for info in infos for key in ("cls", "cls1", "cls2", "intf")} - {None}
    return any(
        getattr(c, "__module__", "") not in ("mininet.node", "mininet.link") for c in classes
    )


def build(topo: Any) -> None:
    """Build the Topo's network, as `mn --custom --link tc` would."""
    from mininet.link import TCLink
    from mininet.net import Mininet

    Mininet(topo, link=TCLink).start()


def read_network(topo: Any) -> ScriptRecord:
    """Return the record of the network that the Topo declares."""
    links = [info for _, _, info in topo.links(sort=True, withInfo=True)]
    options = [*map(topo.nodeInfo, topo.nodes()), *links]
    options += [info.get(f"params{side}") or {} for info in links for side in (1, 2)]
    ends = [(_read_port(topo, info, 1), _read_port(topo, info, 2)) for info in links]
    without_tclink = [
        port.name
        for info, ports in zip(links, ends, strict=True)
        for port in ports
        if port.shaping and getattr(info.get("cls"), "__name__", "") == "Link"
    ]
    notes = unsupported_option_notes(key for given in options for key in given)
    notes += missing_tclink_notes(without_tclink)
    return ScriptRecord(
        [_read_node(name, topo) for name in topo.nodes()], ends, from_topo=True, notes=notes
    )


def missing_tclink_notes(interfaces: list[str]) -> list[str]:
    """Return a note about interfaces that have shaping options but are not on a TCLink."""
    if not interfaces:
        return []
    return [
        "Mininet ignores `bw`, `delay`, `jitter` and `loss` on a link that is not a TCLink, "
        f"and the lab applies them anyway: {join_unique(interfaces)}"
    ]


def unsupported_option_notes(names: Iterable[str]) -> list[str]:
    others = sorted(set(names) - _SUPPORTED_OPTIONS)
    return [f"left out the Mininet options {', '.join(others)}"] if others else []


def make_node(
    name: object, node_class: object, is_switch: bool, options: Mapping[str, Any]
) -> NodeRecord:
    node = NodeRecord(str(name), is_switch, getattr(node_class, "__name__", ""))
    if node.class_name == "RouterNode" or "nrp" in options:
        node.nrp = bool(options.get("nrp", True))
    node.rtable = str(options["rtable"]) if options.get("rtable") else None
    return node


def default_route(options: Mapping[str, Any]) -> list[RouteRecord]:
    """Return a list with the route from the option `defaultRoute`, if that names a next hop."""
    words = str(options.get("defaultRoute") or "").split()
    if "via" not in words[:-1]:
        return []
    return [RouteRecord("0.0.0.0/0", words[words.index("via") + 1], from_option=True)]


def with_prefix_length(address: object) -> str | None:
    """Return the address as text. Add Mininet's default /8 if it has no prefix length."""
    if not address:
        return None
    text = str(address)
    return text if "/" in text else f"{text}/8"


def shaping(options: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(options[key]) for key in SHAPING_OPTIONS if options.get(key)}


def _read_node(name: str, topo: Any) -> NodeRecord:
    info = topo.nodeInfo(name)
    node = make_node(name, info.get("cls"), topo.isSwitch(name), info)
    node.routes = default_route(info)
    return node


def _read_port(topo: Any, link: dict[str, Any], side: int) -> PortRecord:
    """Return the record of one end of a link. As in Mininet's options, `side` is 1 or 2."""
    node = link[f"node{side}"]
    number = link[f"port{side}"]
    options = {**(link.get(f"params{side}") or {}), **link}
    port = PortRecord(str(node), str(link.get(f"intfName{side}") or f"{node}-eth{number}"), number)
    # As in Mininet, a host's own `ip` and `mac` belong to its first interface.
    is_first = number == min(topo.ports[node]) and not topo.isSwitch(node)
    node_options = topo.nodeInfo(node) if is_first else {}
    port.link_option_address = with_prefix_length(options.get("ip"))
    port.node_option_address = with_prefix_length(node_options.get("ip"))
    if address := port.link_option_address or port.node_option_address:
        port.addresses = [address]
    mac = link.get(f"addr{side}") or node_options.get("mac")
    port.mac = str(mac) if mac else None
    port.shaping = shaping(options)
    return port
