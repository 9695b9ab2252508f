"""This module is the core of the router, which has no I/O and no clock.

Frames and the current time go in, and frames come out. The program that drives a `Router` calls
`receive` for each frame, `set_carrier` when a link goes up or down, and `tick` no later than
`next_tick`. After each call, it sends the frames that are in `output.frames`. The main loop on
Linux, the simulator and the unit tests all drive this same class.

A forwarded packet goes from `Router.receive` to `forwarding.py`, which finds its route in
`table.py`, and then to `egress.py`, which finds its next hop's MAC address in `arp.py`.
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
from router.rip.settings import RipSettings
from router.routing import RoutingProtocol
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
    ) -> None:
        """Make a router. Without `nrp` and `rip`, it has only connected and static routes."""
        if nrp and rip:
            raise ValueError("a router runs NRP or RIP, not both")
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
        self.nrp: Nrp | None = None
        self.routing = RoutingProtocol()  # this base class learns and advertises nothing
        if nrp:
            self.nrp = Nrp(ports, self.table, self.output, nrp, now, seed, self.arp, static)
            self.routing = self.nrp
        elif rip:
            self.routing = Rip(ports, self.table, self.output, rip, now, seed)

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
            elif broadcast and destination not in (ethernet.BROADCAST, self.routing.group_mac):
                self.output.drop(Drop.NOT_OUR_MAC)
            elif not port.up:
                self.output.drop(Drop.LINK_DOWN)
            elif ethertype == ethernet.IPV4 and self.routing.accepts(port, payload):
                # The packet is a message of a routing protocol that runs over IP, such as RIP.
                packet, _, _, _ = ipv4.validate(payload)
                for segment in offload.segment_and_checksum(packet, vnet_hdr):
                    self.routing.receive_ip(port, frame[ethernet.SOURCE], segment, now)
            elif ethertype == ethernet.IPV4:
                self.forwarder.receive(port, payload, vnet_hdr, broadcast, now)
            elif ethertype == ethernet.ARP:
                mac, released = self.arp.receive(port, payload, now)
                for queued in released:
                    self._egress.transmit(port, mac, queued.packet, queued.offload)
            elif ethertype == ethernet.NRP and port.passive:
                self.output.drop(Drop.NRP_OFF)
            elif ethertype == ethernet.NRP:
                self.routing.receive_frame(port, payload, broadcast, now)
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
