"""This module answers the live page's requests, which read a lab's state or change its links.

A lab may be removed at any time, and another lab may take its name. So no connection is kept from
one request to the next: each request finds the lab that has the name now. Three short hashes tell
the page what has changed.

- `lab` identifies one run of one network. Every other lab refuses a request that carries it,
  because link number 3 of an old map would be a different link there.
- `picture` changes when the picture must be drawn again, such as after an address has changed.
- `revision` changes when a packet may take another path, which makes a trace out of date.
"""

import hashlib
from collections.abc import Callable
from ipaddress import IPv4Network
from typing import Any

from lab.common.errors import LabError
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client.lab import LINK_STATES, Lab
from lab.net.observe import link_state, sink_tree, status, switches
from lab.net.observe.addresses import AddressSnapshot
from lab.net.observe.trace import trace_packet
from lab.protocols import support_for
from lab.protocols.support import SniffedRoutes
from lab.topology.impairment import Impairment
from lab.topology.model import Link, Topology
from lab.topology.summary import describe
from lab.view import layout
from lab.view.picture import draw

_INITIAL_SIZE = {"width": 704, "height": 700}
"""This is the size of the picture, in pixels, on a projector of 1024 by 768."""
_VALID_SIZES = range(100, 20_001)

Json = dict[str, Any]


class LivePageApi:
    """A LivePageApi runs the requests to the URLs under /api/, for the lab with a given name."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._layout: tuple[str, layout.Points] = ("", {})
        """This caches the id of the latest lab, and the positions of its nodes. In a large lab,
        they take seconds to compute."""
        self.endpoints: dict[str, Callable[[LabConnection, Json], object]] = {
            "/api/state": _state,
            "/api/picture": self._picture,
            "/api/revision": _revision,
            "/api/router": _router,
            "/api/switch": _switch,
            "/api/tree": _tree,
            "/api/link": _set_link,
            "/api/wait": _wait,
            "/api/trace": _trace,
        }

    def handle(self, path: str, request: Json) -> object:
        """Run a request, and return the answer. Raise LabError if the lab cannot do it."""
        try:
            connection = LabConnection(self._name)
            if "lab" in request and request["lab"] != _lab_id(connection):
                raise LabError("another lab has taken the name of this one, so nothing was done")
            return self.endpoints[path](connection, request)
        except LabNotRunning:
            raise LabError(
                f"the lab {self._name!r} is down. Start it with `lab up TOPOLOGY`, "
                "and this page will show it"
            ) from None

    def initial_svg(self) -> str:
        """Return the SVG that comes with the page. It is empty while there is no lab to draw."""
        try:
            return self._draw(LabConnection(self._name), _INITIAL_SIZE)
        except LabError:
            return ""

    def _picture(self, connection: LabConnection, request: Json) -> Json:
        return {"svg": self._draw(connection, request)}

    def _draw(self, connection: LabConnection, size: Json) -> str:
        width, height = size["width"], size["height"]
        if width not in _VALID_SIZES or height not in _VALID_SIZES:
            raise ValueError(
                f"width and height must be from {_VALID_SIZES[0]} to {_VALID_SIZES[-1]} pixels"
            )
        cached_id, points = self._layout
        if cached_id != _lab_id(connection):
            points = layout.place_nodes(connection.topology)
            self._layout = (_lab_id(connection), points)
        return draw(connection.topology, complex(width, height), points)


def _short_hash(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _lab_id(connection: LabConnection) -> str:
    """Return a hash that identifies this run of the lab.

    The supervisor's process id is not enough, because Linux reuses process ids. So the hash also
    covers the nodes, and which nodes each link joins.
    """
    wiring = [[end.node for end in link.ends] for link in connection.topology.links]
    return _short_hash(connection.pid, [*connection.topology.nodes], wiring)


def _state(connection: LabConnection, _request: Json) -> Json:
    state = status.lab_status(connection)
    sizes = _keepalive_sizes(connection.topology)
    for link, in_topology in zip(state["links"], connection.topology.links, strict=True):
        link["keepalive_bytes"] = sorted(sizes[in_topology])
        for end in link["ends"]:
            end["impairment"] = str(Impairment(**end["leaving"]))
    return state | {
        "lab": _lab_id(connection),
        "picture": _short_hash(describe(connection.topology)),
    }


def _keepalive_sizes(topology: Topology) -> dict[Link, set[int]]:
    """Return the sizes of the frames that the routing protocols send on each link when idle."""
    sizes: dict[Link, set[int]] = {link: set() for link in topology.links}
    supports = [support_for(protocol) for protocol in topology.protocols]
    for segment in topology.segments():
        for support in supports:
            speakers = sum(topology.nodes[m.node].speaks(support.protocol) for m in segment.members)
            if size := support.keepalive_bytes(speakers):
                for link in segment.links:
                    sizes[link].add(size)
    return sizes


def _revision(connection: LabConnection, _request: Json) -> Json:
    """Return a hash of everything that can change the path of a packet."""
    supervisor = connection.supervisor
    links = [(link.state, link.impairments) for link in supervisor.link_states()]
    # The builtin router counts the changes to its table. For an external program, the lab knows
    # only the routes that it advertises.
    tables = {
        name: report.advertised if isinstance(report, SniffedRoutes) else report["changes"]
        for name, report in supervisor.statuses().items()
        if report
    }
    network = (connection.pid, describe(connection.topology), AddressSnapshot(connection).by_node)
    trees = [tree["ports"] for tree in switches.tree_statuses(connection).values()]
    all_tables = (tables, supervisor.kernel_route_hashes(), trees)
    return {"revision": _short_hash(network, links, supervisor.exit_reasons(), all_tables)}


def _router(connection: LabConnection, request: Json) -> Json:
    lab = Lab(connection.name)
    name = str(request["name"])
    has_counters = connection.topology.node(name).has_control_socket
    return {
        "routes": lab.routes(name),
        "arp": lab.arp(name),
        "counters": lab.counters(name) if has_counters else None,
        "shortest_paths": link_state.shortest_path_tree(connection, name),
        "owners": AddressSnapshot(connection).node_by_ip,
    }


def _switch(connection: LabConnection, request: Json) -> Json:
    return switches.mac_report(connection, str(request["name"]))


def _tree(connection: LabConnection, request: Json) -> list[Json]:
    return sink_tree.routes_towards(connection, IPv4Network(str(request["prefix"])))


def _set_link(connection: LabConnection, request: Json) -> None:
    numbers = range(len(connection.topology.links))
    if request["state"] not in LINK_STATES or request["number"] not in numbers:
        raise LabError("the lab has no link with that number, or the state is not up, down or cut")
    connection.supervisor.set_link(int(request["number"]), request["state"])


def _wait(connection: LabConnection, _request: Json) -> None:
    Lab(connection.name).wait()


def _trace(connection: LabConnection, request: Json) -> Json:
    return trace_packet(connection, str(request["from"]), str(request["to"]))
