"""A `Topo` as it stands, with nothing built. This needs no Linux."""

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

_SUPPORTED_OPTIONS = {
    "cls",
    "isSwitch",
    "ip",
    "mac",
    "defaultRoute",
    "nrp",
    "rtable",
    "key",
    *SHAPING_OPTIONS,
}
_SUPPORTED_OPTIONS |= {"intf", "port", "fast", "moveIntfFn", "inNamespace", "use_htb"}
_PER_END_OPTIONS = ("node", "port", "intfName", "addr", "params", "cls")
_SUPPORTED_OPTIONS |= {f"{name}{side}" for name in _PER_END_OPTIONS for side in (1, 2)}


def find_topo(names: Mapping[str, Any], arguments: Sequence[str]) -> Any:
    """As `mn --custom` does, and `--topo NAME,ARGUMENTS` means the same as there."""
    classes = [v for v in names.values() if isinstance(v, type) and issubclass(v, Topo)]
    own = [c for c in classes if c.__module__ == names["__name__"]]
    last = {c.__name__: c for c in own if not any(c in other.__bases__ for other in own)}
    makers = names.get("topos") or last
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--topo", default=next(iter(makers)) if len(makers) == 1 else None)
    chosen = parser.parse_known_args(arguments)[0].topo
    if not makers:
        raise LabError("builds no network, and has no Topo subclass and no `topos`")
    if chosen is None:
        raise LabError(f"has the topologies {join_unique(makers)}; choose with `-- --topo NAME`")
    name, plain, named = (chosen, [], {}) if chosen in makers else splitArgs(chosen)
    if name not in makers:
        raise LabError(f"has no topology {name!r}; {suggest(name, makers)}")
    topo = makers[name](*plain, **named)
    if not isinstance(topo, Topo):
        raise LabError("the entry in `topos` does not give a Topo")
    return topo


def needs_building(topo: Any) -> bool:
    """Whether it has nodes or links of a class that may run commands of its own."""
    infos = [*map(topo.nodeInfo, topo.nodes()), *(i for _, _, i in topo.links(withInfo=True))]
    classes = {info.get(key) for info in infos for key in ("cls", "cls1", "cls2", "intf")} - {None}
    return any(
        getattr(c, "__module__", "") not in ("mininet.node", "mininet.link") for c in classes
    )


def build(topo: Any) -> None:
    """Build it as `mn --custom --link tc` would."""
    from mininet.link import TCLink
    from mininet.net import Mininet

    Mininet(topo, link=TCLink).start()


def read_network(topo: Any) -> ScriptRecord:
    links = [info for _, _, info in topo.links(sort=True, withInfo=True)]
    options = [*map(topo.nodeInfo, topo.nodes()), *links]
    options += [info.get(f"params{side}") or {} for info in links for side in (1, 2)]
    ends = [(_port(topo, info, 1), _port(topo, info, 2)) for info in links]
    plain = [
        port.name
        for info, ports in zip(links, ends, strict=True)
        for port in ports
        if port.shaping and getattr(info.get("cls"), "__name__", "") == "Link"
    ]
    notes = unsupported_option_notes(key for given in options for key in given)
    notes += missing_tclink_notes(plain)
    return ScriptRecord(
        [_node(name, topo) for name in topo.nodes()], ends, from_topo=True, notes=notes
    )


def missing_tclink_notes(interfaces: list[str]) -> list[str]:
    if not interfaces:
        return []
    return [
        "Mininet ignores `bw`, `delay`, `jitter` and `loss` on a link that is no TCLink, "
        f"and the lab applies them anyway: {join_unique(interfaces)}"
    ]


def unsupported_option_notes(names: Iterable[str]) -> list[str]:
    others = sorted(set(names) - _SUPPORTED_OPTIONS)
    return [f"left out the Mininet options {', '.join(others)}"] if others else []


def make_node(
    name: object, kind: object, is_switch: bool, options: Mapping[str, Any]
) -> NodeRecord:
    node = NodeRecord(str(name), is_switch, getattr(kind, "__name__", ""))
    if node.class_name == "RouterNode" or "nrp" in options:
        node.nrp = bool(options.get("nrp", True))
    node.rtable = str(options["rtable"]) if options.get("rtable") else None
    return node


def default_route(options: Mapping[str, Any]) -> list[RouteRecord]:
    words = str(options.get("defaultRoute") or "").split()
    if "via" not in words[:-1]:
        return []
    return [RouteRecord("0.0.0.0/0", words[words.index("via") + 1], from_option=True)]


def with_prefix_length(text: object) -> str | None:
    """With Mininet's prefix length, if it has none."""
    return (str(text) if "/" in str(text) else f"{text}/8") if text else None


def shaping(options: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(options[key]) for key in SHAPING_OPTIONS if options.get(key)}


def _node(name: str, topo: Any) -> NodeRecord:
    info = topo.nodeInfo(name)
    node = make_node(name, info.get("cls"), topo.isSwitch(name), info)
    node.routes = default_route(info)
    return node


def _port(topo: Any, link: dict[str, Any], side: int) -> PortRecord:
    node, number = link[f"node{side}"], link[f"port{side}"]
    options = {**(link.get(f"params{side}") or {}), **link}
    port = PortRecord(str(node), str(link.get(f"intfName{side}") or f"{node}-eth{number}"), number)
    # As in Mininet, a host's own `ip` and `mac` belong to its first interface.
    is_first = number == min(topo.ports[node]) and not topo.isSwitch(node)
    own = topo.nodeInfo(node) if is_first else {}
    port.link_option_address, port.node_option_address = (
        with_prefix_length(options.get("ip")),
        with_prefix_length(own.get("ip")),
    )
    port.addresses = [
        given for given in (port.link_option_address, port.node_option_address) if given
    ][:1]
    mac = link.get(f"addr{side}") or own.get("mac")
    port.mac, port.shaping = mac and str(mac), shaping(options)
    return port
