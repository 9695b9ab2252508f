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
from router.hold_queue import HoldQueue
from router.icmp import Icmp
from router.local import LocalDelivery
from router.nrp.protocol import Nrp
from router.nrp.settings import NrpSettings
from router.output import Output
from router.own_routes import OwnRoutes, connected_route
from router.port import Port
from router.rip.protocol import Rip
from router.rip.settings import RipSettings as RipSettings
from router.routing import RoutingProtocol
from router.table import Route, RouteTable
from router.wire import ethernet, ipv4, offload
from router.wire.address import Address, Prefix


class Router:
    def __init__(
        self,
        ports: Sequence[Port],
        static: Iterable[Route],
        nrp: NrpSettings | None,
        now: float,
        seed: int = 0,
        rip: RipSettings | None = None,
    ) -> None:
        """With neither `nrp` nor `rip` it has connected and static routes only."""
        if nrp and rip:
            raise ValueError("a router speaks NRP or RIP, not both")
        self.ports = ports
        self.output = Output()
        self.table = RouteTable()
        self.arp = Arp(self.output)
        self._egress = Egress(self.arp, self.output)
        self._room = HoldQueue(ports, self.table, self.output)
        self.icmp = Icmp(self.table, self._egress, self.output, self._room)
        self._local = LocalDelivery(self.icmp, self.output)
        self.forwarder = Forwarder(
            ports, self.table, self._egress, self.icmp, self._local, self.output, self._room
        )

        self.loopbacks: tuple[Address, ...] = ()
        self._note_addresses()
        static = list(static)
        subnets = [connected_route(address, port) for port in ports for address in port.addresses]
        self.own_routes = OwnRoutes(self.table, subnets + static)
        self.nrp = (
            Nrp(ports, self.table, self.output, nrp, now, seed, self.arp, static) if nrp else None
        )
        self.routing: RoutingProtocol = self.nrp or RoutingProtocol()
        if rip:
            self.routing = Rip(ports, self.table, self.output, rip, now, seed)

    def receive(self, port: Port, frame: bytes, now: float, pending: bytes = offload.NONE) -> None:
        """Handle one Ethernet frame. `pending` is its offload header, if it had one."""
        port.received += 1
        destination, ethertype, payload = frame[:6], frame[12:14], frame[14:]
        broadcast = destination != port.mac
        try:
            if len(frame) < ethernet.HEADER_SIZE:
                self.output.drop(Drop.RUNT)
            elif broadcast and destination not in (ethernet.BROADCAST, self.routing.group_mac):
                self.output.drop(Drop.NOT_OUR_MAC)
            elif not port.up:
                self.output.drop(Drop.LINK_DOWN)
            elif ethertype == ethernet.IPV4 and self.routing.accepts(port, payload):
                for packet in offload.segment_and_checksum(ipv4.validate(payload)[0], pending):
                    self.routing.receive_ip(port, frame[6:12], packet, now)
            elif ethertype == ethernet.IPV4:
                self.forwarder.receive(port, payload, pending, broadcast, now)
            elif ethertype == ethernet.ARP:
                mac, released = self.arp.receive(port, payload, now)
                for waiting in released:
                    self._egress.transmit(port, mac, waiting.packet, waiting.offload)
            elif ethertype != ethernet.NRP:
                self.output.drop(Drop.UNKNOWN_ETHERTYPE)
            elif not port.passive:
                self.routing.receive_frame(port, payload, broadcast, now)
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
        routes = self.own_routes.update_table([r.prefix for r in self.own_routes if r.port is port])
        if not up:
            self.arp.flush(port)
        self.routing.carrier_changed(port, routes, now)
        self._room.tick(now)

    def set_routes(self, prefix: Prefix, routes: Iterable[Route], now: float) -> None:
        """Give a prefix these connected and static routes, in place of those that it has."""
        changed = self.own_routes.set(prefix, routes)
        self.routing.own_routes_changed(changed, "(changed by hand)", now)
        self._room.tick(now)

    def addresses_of(self, port: Port | None) -> tuple[Address, ...]:
        """None stands for the loopback interface."""
        return port.addresses if port else self.loopbacks

    def set_addresses(self, port: Port | None, addresses: tuple[Address, ...], now: float) -> None:
        before = {connected_route(address, port) for address in self.addresses_of(port)}
        after = {connected_route(address, port) for address in addresses}
        if port:
            port.addresses = addresses
        else:
            self.loopbacks = addresses
        self._note_addresses()
        for route in before ^ after:
            others = [other for other in self.own_routes.of(route.prefix) if other != route]
            self.set_routes(route.prefix, [*others, route] if route in after else others, now)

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

    def _note_addresses(self) -> None:
        addresses = [*self.loopbacks, *(a for port in self.ports for a in port.addresses)]
        self.forwarder.set_addresses(addresses)
        self.icmp.any_address = addresses[0].ip if addresses else 0
