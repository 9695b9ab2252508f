"""What the live page can ask about a lab, and do to it.

A lab may end at any time, and another may take its name. So nothing here is kept from one request
to the next: each request finds the lab that has the name now. Three short digests tell the page
what has changed.

- `lab` names one run of one network. A request that carries it is refused by every other lab,
  because link number 3 of an old map is some other link there.
- `picture` changes when the picture must be drawn again, as after a change of address.
- `revision` changes when a packet may take another path, so that a trace is out of date.
"""

import hashlib
from collections.abc import Callable
from ipaddress import IPv4Network
from typing import Any

from lab.common.errors import LabError
from lab.convergence.external import SniffedRoutes
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client.lab import LINK_STATES, Lab
from lab.net.observe import sink_tree, status
from lab.net.observe.addresses import AddressSnapshot
from lab.net.observe.trace import trace_packet
from lab.topology.impairment import Impairment
from lab.topology.summary import describe
from lab.view import layout
from lab.view.picture import draw

_PROJECTOR = {"width": 704, "height": 700}
"""The pixels that the picture has on a projector of 1024 by 768."""
_SIZES = range(100, 20_001)

Json = dict[str, Any]


class Api:
    def __init__(self, name: str) -> None:
        self._name = name
        self._layout: tuple[str, layout.Points] = ("", {})
        """The latest lab and the places of its nodes, which take seconds to find in a large one."""
        self.endpoints: dict[str, Callable[[LabConnection, Json], object]] = {
            "/api/state": _state,
            "/api/picture": self._picture,
            "/api/revision": _revision,
            "/api/router": _router,
            "/api/tree": _tree,
            "/api/link": _set_link,
            "/api/wait": _wait,
            "/api/trace": _trace,
        }

    def handle(self, route: str, request: Json) -> object:
        try:
            remote = LabConnection(self._name)
            if "lab" in request and request["lab"] != _identity(remote):
                raise LabError("another lab has taken the name, so nothing was done")
            return self.endpoints[route](remote, request)
        except LabNotRunning:
            raise LabError(
                f"the lab {self._name!r} is down. Start it with `lab up TOPOLOGY`, "
                "and this page will show it"
            ) from None

    def initial_svg(self) -> str:
        """Return the SVG that comes with the page. It is empty while there is no lab to draw."""
        try:
            return self._draw(LabConnection(self._name), _PROJECTOR)
        except LabError:
            return ""

    def _picture(self, remote: LabConnection, request: Json) -> Json:
        return {"svg": self._draw(remote, request)}

    def _draw(self, remote: LabConnection, room: Json) -> str:
        if room["width"] not in _SIZES or room["height"] not in _SIZES:
            raise ValueError(f"width and height must be from {_SIZES[0]} to {_SIZES[-1]} pixels")
        lab, points = self._layout
        if lab != _identity(remote):
            points = layout.place_nodes(remote.topology)
            self._layout = (_identity(remote), points)
        return draw(remote.topology, complex(room["width"], room["height"]), points)


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _identity(remote: LabConnection) -> str:
    """Linux reuses process ids, so the nodes that each link joins count as well."""
    wiring = [[end.node for end in link.ends] for link in remote.topology.links]
    return _digest(remote.pid, [*remote.topology.nodes], wiring)


def _state(remote: LabConnection, _request: Json) -> Json:
    state = status.lab_status(remote)
    for link in state["links"]:
        for end in link["ends"]:
            end["impairment"] = str(Impairment(**end["leaving"]))
    return state | {"lab": _identity(remote), "picture": _digest(describe(remote.topology))}


def _revision(remote: LabConnection, _request: Json) -> Json:
    supervisor = remote.supervisor
    links = [(link.state, link.impairments) for link in supervisor.link_states()]
    # Our router counts the changes to its table. Of another program we know what it announces.
    tables = {
        name: heard.advertised if isinstance(heard, SniffedRoutes) else heard["changes"]
        for name, heard in supervisor.statuses().items()
        if heard
    }
    network = (remote.pid, describe(remote.topology), AddressSnapshot(remote).by_node)
    return {"revision": _digest(network, links, supervisor.exit_reasons(), tables)}


def _router(remote: LabConnection, request: Json) -> Json:
    lab, name = Lab(remote.name), str(request["name"])
    return {
        "routes": lab.routes(name),
        "arp": lab.arp(name),
        "counters": lab.counters(name),
        "owners": AddressSnapshot(remote).node_by_ip,
    }


def _tree(remote: LabConnection, request: Json) -> list[Json]:
    return sink_tree.routes_towards(remote, IPv4Network(str(request["prefix"])))


def _set_link(remote: LabConnection, request: Json) -> None:
    numbers = range(len(remote.topology.links))
    if request["state"] not in LINK_STATES or request["number"] not in numbers:
        raise LabError("no such link or state")
    remote.supervisor.set_link(int(request["number"]), request["state"])


def _wait(remote: LabConnection, _request: Json) -> None:
    Lab(remote.name).wait()


def _trace(remote: LabConnection, request: Json) -> Json:
    return trace_packet(remote, str(request["from"]), str(request["to"]))
