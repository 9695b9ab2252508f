"""A Python file with a Mininet `Topo` subclass. Reading it runs it, as `mn --custom` does."""

import contextlib
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any

from mininet.topo import Topo

from lab import script
from lab.document import Place
from lab.topology import draft as parse
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.model import Kind, Node, Routing

_UNITS = {
    "bw": ("rate", "mbit"),
    "loss": ("loss", "%"),
    "delay": ("delay", "us"),
    "jitter": ("jitter", "us"),
}
_UNDERSTOOD = {"cls", "isSwitch", "ip", "mac", "defaultRoute", "nrp", "rtable", "key", *_UNITS}
_UNDERSTOOD |= {
    f"{name}{end}" for name in ("node", "port", "intfName", "addr", "params") for end in (1, 2)
}


def read(path: Path) -> Draft:
    topo = _run(path)
    draft = Draft(path.stem, Place(path))
    links = _in_port_order([info for _, _, info in topo.links(sort=True, withInfo=True)])
    try:
        draft.nodes = [_node(topo, name, draft.place, path.parent) for name in topo.nodes()]
        draft.links = [_link(topo, info, draft.place) for info in links]
    except ValueError as error:
        raise draft.place.error(str(error)) from None
    options = {key for info in [*links, *map(topo.nodeInfo, topo.nodes())] for key in info}
    if ignored := sorted(options - _UNDERSTOOD):
        draft.notes.append(f"{path}: left out the Mininet options {', '.join(ignored)}")
    return draft


def _run(path: Path) -> Any:
    names = script.run(path)
    classes = [
        value
        for value in names.values()
        if isinstance(value, type)
        and issubclass(value, Topo)
        and value.__module__ == script.MODULE_NAME
    ]
    with script.blamed_on(path):
        makers = list(names.get("topos", {}).values()) or classes
        if len(makers) != 1:
            raise Place(path).error(
                f"needs one Topo subclass, or one entry in `topos`; it has {len(makers)}"
            )
        topo = makers[0]()
    if not isinstance(topo, Topo):
        raise Place(path).error("the entry in `topos` does not give a Topo")
    return topo


def _in_port_order(links: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Mininet forgets the order of links. Route files count on that of each node's ports."""
    ports = sorted(
        (str(info[f"node{s}"]), info[f"port{s}"], n) for n, info in enumerate(links) for s in (1, 2)
    )
    sorter: TopologicalSorter[int] = TopologicalSorter({number: [] for number in range(len(links))})
    for (node, _, earlier), (same, _, later) in pairwise(ports):
        if node == same and earlier != later:
            sorter.add(later, earlier)
    try:
        return [links[number] for number in sorter.static_order()]
    except CycleError:  # ports numbered by hand, in a way that no order of links gives
        return links


def _node(topo: Any, name: str, place: Place, folder: Path) -> NodeDraft:
    info = topo.nodeInfo(name)
    class_name = getattr(info.get("cls"), "__name__", "")
    if topo.isSwitch(name):
        kind = Kind.SWITCH
    elif "router" in class_name.lower() or (not class_name and len(topo.ports.get(name, ())) > 1):
        kind = Kind.ROUTER
    else:
        kind = Kind.HOST
    routing = None if info.get("nrp", True) else Routing.NONE
    draft = NodeDraft(Node(str(name), kind, chosen_routing=routing), place)
    words = str(info.get("defaultRoute", "")).split()
    if "via" in words[:-1]:
        gateway = words[words.index("via") + 1]
        if kind is Kind.HOST:
            draft.node.gateway = parse.parse_ip(gateway)
        else:
            draft.route_lines = [(0, f"default via {gateway}")]
    if info.get("rtable"):
        draft.route_file = folder / info["rtable"]
    return draft


def _link(topo: Any, info: dict[str, Any], place: Place) -> LinkDraft:
    link = LinkDraft((_end(topo, info, 1, place), _end(topo, info, 2, place)), place)
    for option, (key, unit) in _UNITS.items():
        if value := info.get(option):
            for end in link.ends:
                text = value if isinstance(value, str) else f"{value}{unit}"
                end.impairment = end.impairment.changed(key, text)
    return link


def _end(topo: Any, info: dict[str, Any], side: int, place: Place) -> EndDraft:
    node, port = info[f"node{side}"], info[f"port{side}"]
    end = EndDraft(str(node), place)
    if node not in topo.g.node or topo.isSwitch(node):
        return end
    # As in Mininet, a node's own `ip` and `mac` belong to its first interface.
    own = topo.nodeInfo(node) if port == min(topo.ports[node]) else {}
    if address := (info.get(f"params{side}") or {}).get("ip") or own.get("ip"):
        end.address = parse.parse_address(address if "/" in str(address) else f"{address}/8")
    if mac := info.get(f"addr{side}") or own.get("mac"):
        end.mac = parse.parse_mac(str(mac))
    if name := info.get(f"intfName{side}"):
        end.name = parse.parse_interface_name(str(name))
    else:
        with contextlib.suppress(ValueError):
            end.name = parse.parse_interface_name(f"{node}-eth{port}")
    return end
