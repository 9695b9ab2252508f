"""This module has the classes that a user's own routing protocol works with.

docs/own-protocol.md describes them. They hide bytes, MACs and ports: a prefix is text such as
"10.0.1.0/24", and a message is any value that JSON can carry. `adapter.py` connects them to the
router.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING, Any

from router.custom.errors import ApiMisuse

if TYPE_CHECKING:
    from router.custom.adapter import CustomProtocol


@dataclass(frozen=True, order=True)
class Peer:
    """A Peer is a neighbouring router, as the sender of a message. It can be the key of a dict."""

    id: str
    """This is the `id` of that router."""
    interface: str
    """This is the name of our own interface on the link to it."""
    address: str
    cost: int = field(compare=False)
    """This is the cost of our own interface."""
    mac: bytes = field(compare=False, repr=False)


class Protocol:
    """Protocol is the base class of a user's routing protocol. Each router has one instance."""

    settle_time: float = 5.0
    """Routing has settled when no route has changed for this many seconds. This must be longer than
    the protocol needs to notice a silent neighbour."""

    _adapter: "CustomProtocol"

    def __setattr__(self, name: str, value: object) -> None:
        if isinstance(vars(Protocol).get(name), property):
            raise ApiMisuse(f"`self.{name}` belongs to the router; choose another name")
        super().__setattr__(name, value)

    # The router calls these methods. Override those that you need.

    def start(self) -> None:
        """Set up the protocol's state and its timers."""

    def receive(self, peer: Peer, message: Any) -> None:
        """Handle a message from a neighbour."""

    def link_changed(self, interface: str, up: bool) -> None:
        """React to an interface that has gained or lost its carrier."""

    def prefixes_changed(self) -> None:
        """React to a change of `prefixes`. After a change of a link, `link_changed` comes first."""

    def stop(self) -> None:
        """Send any last messages, because the router is about to exit."""

    # The protocol reads these values.

    @property
    def id(self) -> str:
        """This identifies the router. It is the address of its first interface."""
        return self._adapter.router_id

    @property
    def now(self) -> float:
        """This is the time in seconds. Use it, and not `time.time()`: a simulation has no clock."""
        return self._adapter.now

    @property
    def interfaces(self) -> dict[str, int]:
        """This has the cost of each interface that can send messages now, by its name."""
        return {port.name: port.cost for port in self._adapter.active_ports()}

    @property
    def prefixes(self) -> dict[str, int]:
        """This has the distance of each prefix of the router itself. A connected subnet has 0."""
        return dict(self._adapter.own_prefixes)

    @property
    def random(self) -> Random:
        """These random numbers come from the seed, so that a simulation can be repeated."""
        return self._adapter.random

    # The protocol calls these methods.

    def send(self, message: Any, to: Peer | str | None = None) -> None:
        """Send a message to one peer, to all on the interface with this name, or else to all."""
        self._adapter.send(message, to)

    def set_routes(self, routes: Mapping[str, tuple[Peer, int]]) -> None:
        """Replace all the protocol's routes. Each prefix has a next hop and a distance."""
        self._adapter.set_routes(routes)

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        """Call a function once, after some time."""
        self._adapter.add_timer(seconds, action, repeats=False)

    def every(self, seconds: float, action: Callable[[], object]) -> None:
        """Call a function again and again. The first call comes after one period."""
        self._adapter.add_timer(seconds, action, repeats=True)

    def log(self, *words: object) -> None:
        """Write a line to the router's log, which `lab logs` shows."""
        self._adapter.log(*words)
