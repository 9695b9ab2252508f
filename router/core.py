"""This module is the core of the router, which has no I/O and no clock.

Frames and the current time go in, and frames come out. The program that drives a `Router` calls
`receive` for each frame, `set_carrier` when a link goes up or down, and `tick` no later than
`next_tick`. After each call, it sends the frames that are in `output.frames`. The main loop on
Linux, the simulator and the unit tests all drive this same class.

A forwarded packet goes from `Router.receive` to `forwarding.py`, which finds its route in
`table.py`, and then to `egress.py`, which finds its next hop's MAC address in `arp.py`.
"""

from collections.abc import Iterable, Sequence

from router import registry
from router.arp import Arp
from router.drops import Drop, Malformed
from router.egress import Egress
from router.forwarding import Forwarder
from router.hold_queue import HoldQueue
from router.icmp import Icmp
from router.local import LocalDelivery
from router.nrp.settings import NrpSettings
from router.output import Output
from router.own_routes import OwnRoutes, connected_route
from router.port import Port
from router.rip.settings import RipSettings
from router.routing import ProtocolContext, RoutingProtocol
from router.several_protocols import SeveralProtocols
from router.table import Route, RouteTable
from router.wire import ethernet, ipv4, offload
from router.wire.address import Address, Prefix


class Router:
    """A Router connects all the parts, and gives each frame to the part that handles it."""

    def __init__(
        self,
        ports: Sequence[Port],
        static: Iterable[Route],
        nrp: NrpSettings | None,
        now: float,
        seed: int = 0,
        rip: RipSettings | None = None,
        protocols: Sequence[registry.Configured] = (),
    ) -> None:
        """Make a router that runs these routing protocols. It prefers the routes of the first.

        `nrp` and `rip` are an older way to choose one of those two protocols.
        """
        if nrp and rip:
            raise ValueError("a router runs NRP or RIP, not both; give several in `protocols`")
        if nrp or rip:
            protocols = [(registry.PROTOCOLS["nrp" if nrp else "rip"], nrp or rip), *protocols]
        self.ports = ports
        self.output = Output()
        self.table = RouteTable()
        self.arp = Arp(self.output)
        self._egress = Egress(self.arp, self.output)
        self._hold_queue = HoldQueue(ports, self.table, self.output)
        self.icmp = Icmp(self.table, self._egress, self.output, self._hold_queue)
        self._local = LocalDelivery(self.icmp, self.output)
        self.forwarder = Forwarder(
            ports, self.table, self._egress, self.icmp, self._local, self.output, self._hold_queue
        )

        self.loopbacks: tuple[Address, ...] = ()
        self._update_own_addresses()
        static = list(static)
        subnets = [connected_route(address, port) for port in ports for address in port.addresses]
        self.own_routes = OwnRoutes(self.table, subnets + static)
        self.entries = [entry for entry, _ in protocols]
        self._start_protocols(
            ProtocolContext(ports, self.table, self.output, self.arp, static, now, seed), protocols
        )

    def _start_protocols(
        self, context: ProtocolContext, protocols: Sequence[registry.Configured]
    ) -> None:
        self.routing = RoutingProtocol()  # this base class learns and advertises nothing
        self.protocols: dict[str, RoutingProtocol] = {}
        self.protocol_tables: dict[str, RouteTable] = {}
        """This is the table that each protocol works with, by the protocol's name."""
        if len(protocols) > 1:
            self.routing = several = SeveralProtocols(context, protocols)
            self.protocols, self.protocol_tables = several.protocols, several.tables
        elif protocols:
            [(entry, settings)] = protocols
            self.routing = self.protocols[entry.name] = entry.create(context, settings)
            self.protocol_tables[entry.name] = self.table

    @property
    def nrp(self) -> RoutingProtocol | None:
        """This is an older name for `protocols.get("nrp")`."""
        return self.protocols.get("nrp")

    def receive(self, port: Port, frame: bytes, now: float, pending: bytes = offload.NONE) -> None:
        """Handle one Ethernet frame that arrived on `port`.

        `pending` is the frame's vnet_hdr, if it had one. That header describes work which the
        sender's kernel has left pending, such as a checksum (see `wire/offload.py`).
        """
        vnet_hdr = pending
        port.received += 1
        destination = frame[ethernet.DESTINATION]
        ethertype = frame[ethernet.ETHERTYPE]
        payload = frame[ethernet.PAYLOAD]
        # A frame that passes the MAC filter below, and is not for this port alone, is a
        # broadcast or the routing protocol's multicast.
        broadcast = destination != port.mac
        try:
            if len(frame) < ethernet.HEADER_SIZE:
                self.output.drop(Drop.RUNT)
            elif broadcast and destination not in (ethernet.BROADCAST, *self.routing.group_macs):
                self.output.drop(Drop.NOT_OUR_MAC)
            elif not port.up:
                self.output.drop(Drop.LINK_DOWN)
            elif ethertype == ethernet.IPV4 and self.routing.accepts(port, payload):
                # The packet is a message of a routing protocol that runs over IP.
                packet, _, _, _ = ipv4.validate(payload)
                for segment in offload.segment_and_checksum(packet, vnet_hdr):
                    self.routing.receive_ip(port, frame[ethernet.SOURCE], segment, now)
            elif ethertype == ethernet.IPV4:
                self.forwarder.receive(port, payload, vnet_hdr, broadcast, now)
            elif ethertype == ethernet.ARP:
                mac, released = self.arp.receive(port, payload, now)
                for queued in released:
                    self._egress.transmit(port, mac, queued.packet, queued.offload)
            elif ethertype in registry.ETHERTYPES and port.passive:
                self.output.drop(Drop.NRP_OFF)
            elif ethertype in registry.ETHERTYPES:
                self.routing.for_ethertype(ethertype).receive_frame(port, payload, broadcast, now)
                self._hold_queue.tick(now)  # the frame may have brought a route for held packets
            else:
                self.output.drop(Drop.UNKNOWN_ETHERTYPE)
        except Malformed as error:
            self.output.drop(error.reason, payload if ethertype == ethernet.IPV4 else b"")

    def set_carrier(self, port: Port, up: bool, now: float) -> None:
        """Record that a port's link is up or down, and update the routes through that port."""
        if port.up == up:
            return
        port.up = up
        self.output.log(port.name, "has a carrier" if up else "lost its carrier")
        prefixes = [route.prefix for route in self.own_routes if route.port is port]
        routes = self.own_routes.update_table(prefixes)
        if not up:
            self.arp.flush(port)
        self.routing.carrier_changed(port, routes, now)
        self._hold_queue.tick(now)

    def frames_lost(self, port: Port, ethertype: bytes, now: float) -> None:
        """Tell the protocols that use this ethertype that a receive queue has overflowed."""
        for entry in self.entries:
            if entry.ethertype == ethertype:
                self.protocols[entry.name].frames_lost(port, now)

    def set_routes(self, prefix: Prefix, routes: Iterable[Route], now: float) -> None:
        """Replace the connected and static routes of a prefix."""
        changed = self.own_routes.set(prefix, routes)
        self.routing.own_routes_changed(changed, "(changed by hand)", now)
        self._hold_queue.tick(now)

    def addresses_of(self, port: Port | None) -> tuple[Address, ...]:
        """Return the addresses of a port. None stands for the loopback interface."""
        return port.addresses if port else self.loopbacks

    def set_addresses(self, port: Port | None, addresses: tuple[Address, ...], now: float) -> None:
        """Replace the addresses of a port, or of the loopback interface, and their routes."""
        before = {connected_route(address, port) for address in self.addresses_of(port)}
        after = {connected_route(address, port) for address in addresses}
        if port:
            port.addresses = addresses
        else:
            self.loopbacks = addresses
        self._update_own_addresses()
        for route in before.symmetric_difference(after):
            routes = [other for other in self.own_routes.of(route.prefix) if other != route]
            if route in after:
                routes.append(route)
            self.set_routes(route.prefix, routes, now)

    @property
    def next_tick(self) -> float:
        """This is the time at which the next timer expires."""
        return min(
            self.arp.next_tick,
            self._local.next_tick,
            self.routing.next_tick,
            self._hold_queue.next_tick,
        )

    def tick(self, now: float) -> None:
        """Run the timers that have expired."""
        for queued in self.arp.tick(now):
            if queued.original:
                self.forwarder.reject(Drop.ARP_FAILED, queued.original, queued.offload, now)
            else:  # the router made this packet itself, so no host needs an ICMP error
                self.output.drop(Drop.ARP_FAILED, queued.packet)
        self._local.tick(now)
        self.routing.tick(now)
        self._hold_queue.tick(now)

    def stop(self) -> None:
        """Withdraw the router's routes from its neighbours, before the router exits."""
        self.routing.stop()

    def _update_own_addresses(self) -> None:
        addresses = list(self.loopbacks)
        for port in self.ports:
            addresses += port.addresses
        self.forwarder.set_addresses(addresses)
        self.icmp.any_address = addresses[0].ip if addresses else 0
