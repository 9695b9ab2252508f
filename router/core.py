"""The router with no I/O and no clock: frames and the time go in, frames come out.

Whoever drives it calls `receive` for each frame, `set_carrier` when a link changes and
`tick` no later than `next_tick`, and after each call sends what is in `output.frames`.
Raw sockets, the simulator and the unit tests all drive this same class.
"""

from collections.abc import Iterable, Sequence

from router.arp import Arp
from router.drops import Drop, Malformed
from router.egress import Egress
from router.forwarding import Forwarder
from router.icmp import Icmp
from router.local import LocalDelivery
from router.nrp.protocol import Nrp
from router.nrp.settings import Settings
from router.output import Output
from router.port import Port
from router.routing import Routing
from router.table import Route, RouteTable, Source
from router.waiting_room import WaitingRoom
from router.wire import ethernet, offload


class Router:
    def __init__(
        self,
        ports: Sequence[Port],
        static: Iterable[Route],
        nrp: Settings | None,
        now: float,
        seed: int = 0,
    ) -> None:
        """`nrp` is None for a router that has connected and static routes only."""
        self.ports = ports
        self.output = Output()
        self.table = RouteTable()
        self.arp = Arp(self.output)
        self._egress = Egress(self.arp, self.output)
        self._room = WaitingRoom(ports, self.table, self.output)
        self.icmp = Icmp(self.table, self._egress, self.output, self._room)
        self._local = LocalDelivery(self.icmp, self.output)
        self.forwarder = Forwarder(
            ports, self.table, self._egress, self.icmp, self._local, self.output, self._room
        )

        # A port's routes are in the table for as long as it has a carrier.
        self._routes_by_port = {p: [Route(p.subnet, Source.CONNECTED, 0, p)] for p in ports}
        static = list(static)
        for route in static:
            assert route.port is not None
            self._routes_by_port[route.port].append(route)
        for port in ports:
            for route in self._routes_by_port[port] if port.up else []:
                self.table.add(route)
        self.nrp = (
            Nrp(ports, self.table, self.output, nrp, now, seed, self.arp, static) if nrp else None
        )
        self.routing = self.nrp or Routing()

    def receive(self, port: Port, frame: bytes, now: float, pending: bytes = offload.NONE) -> None:
        """Handle one Ethernet frame. `pending` is its offload header, if it had one."""
        port.received += 1
        destination, ethertype, payload = frame[:6], frame[12:14], frame[14:]
        broadcast = destination != port.mac
        try:
            if len(frame) < ethernet.HEADER_SIZE:
                self.output.drop(Drop.RUNT)
            elif broadcast and destination != ethernet.BROADCAST:
                self.output.drop(Drop.NOT_OUR_MAC)
            elif not port.up:
                self.output.drop(Drop.LINK_DOWN)
            elif ethertype == ethernet.IPV4:
                self.forwarder.receive(port, payload, pending, broadcast, now)
            elif ethertype == ethernet.ARP:
                mac, released = self.arp.receive(port, payload, now)
                for waiting in released:
                    self._egress.transmit(port, mac, waiting.packet, waiting.offload)
            elif ethertype != ethernet.NRP:
                self.output.drop(Drop.UNKNOWN_ETHERTYPE)
            elif not port.passive:
                self.routing.receive(port, payload, broadcast, now)
                self._room.tick(now)
            else:
                self.output.drop(Drop.NRP_OFF)
        except Malformed as error:
            self.output.drop(error.reason, payload if ethertype == ethernet.IPV4 else b"")

    def set_carrier(self, port: Port, up: bool, now: float) -> None:
        if port.up == up:
            return
        port.up = up
        self.output.log(port.name, "has a carrier" if up else "lost its carrier")
        routes = self._routes_by_port[port]
        for route in routes:
            if up:
                self.table.add(route)
            else:
                self.table.remove(route.prefix, route.source)
        if not up:
            self.arp.flush(port)
        self.routing.carrier_changed(port, routes, now)
        self._room.tick(now)

    @property
    def next_tick(self) -> float:
        return min(
            self.arp.next_tick, self._local.next_tick, self.routing.next_tick, self._room.next_tick
        )

    def tick(self, now: float) -> None:
        for waiting in self.arp.tick(now):
            if waiting.original:
                self.forwarder.reject(Drop.ARP_FAILED, waiting.original, waiting.offload, now)
            else:
                self.output.drop(Drop.ARP_FAILED, waiting.packet)
        self._local.tick(now)
        self.routing.tick(now)
        self._room.tick(now)

    def stop(self) -> None:
        self.routing.stop()
