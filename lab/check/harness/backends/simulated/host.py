"""This module is the IP stack of one simulated host.

It is built from parts of the lab's own router, and it is as strict as Linux about what it accepts.
"""

from collections import deque

from lab.check.harness.backends.simulated.network import (
    DESTINATION_MAC,
    ETHERTYPE,
    SimulatedNetwork,
    is_group_address,
)
from lab.net.observe.capture import CapturedFrame
from lab.topology.model import Node
from router.arp import Arp
from router.drops import Malformed
from router.egress import Egress
from router.fragments import Reassembler
from router.output import Output
from router.own_routes import OwnRoutes, connected_route
from router.table import Route, RouteTable, Source
from router.wire import ethernet, icmp, ipv4, offload, udp
from router.wire.address import Prefix, is_unicast
from router.wire.checksum import checksum

OPEN_PORT = 5001
"""This is the only open UDP port. A datagram to any other port gets ICMP port unreachable."""
_UDP_DESTINATION_PORT = slice(2, 4)


class SimulatedHost:
    """A SimulatedHost sends and receives IP packets, and answers ARP requests and pings.

    Hold the event loop's lock for every call, including the constructor.
    """

    def __init__(self, node: Node, network: SimulatedNetwork) -> None:
        self.inbox: deque[tuple[ipv4.Header, bytes]] = deque(maxlen=1000)
        """These are the received packets for the host's tools, each as its header and its body.

        They have been reassembled, and their checksums are valid.
        """
        self.static_arp: dict[int, bytes] = {}
        self._network = network
        self._output = Output()
        self._table = RouteTable()
        self._arp = Arp(self._output)
        self._reassembler = Reassembler(self._output)
        self._egress = Egress(self._arp, self._output)
        self._ports = {interface: interface.to_port() for interface in node.interfaces}
        self._ident = 0
        ports = list(self._ports.values())
        routes = [connected_route(address, port) for port in ports for address in port.addresses]
        routes += [route.to_route(ports) for route in node.routes]
        if gateway := int(node.gateway or 0):
            # Add the default route, 0.0.0.0/0.
            port = next((port for port in ports if port.is_on_link(gateway)), ports[0])
            routes.insert(0, Route(Prefix(0, 0), Source.STATIC, 1, port, gateway))
        OwnRoutes(self._table, routes)  # the constructor puts the routes in the table
        for interface in node.interfaces:
            network.listeners[interface].append(self._on_frame)

    def source_and_mtu(self, destination: int) -> tuple[int, int]:
        """Return the source address and the MTU for a destination, or zeros if it has no route."""
        route = self._table.lookup(destination)
        if not (route and route.port):
            return 0, 0
        return route.port.source_for(route.gateway or destination), route.port.mtu

    def send(
        self,
        destination: int,
        protocol: int,
        body: bytes,
        source: int = 0,
        ttl: int = ipv4.DEFAULT_TTL,
        flags: int = 0,
    ) -> None:
        """Send an IP packet. If there is no route to the destination, drop it."""
        route = self._table.lookup(destination)
        if not (route and route.port):
            return
        port = route.port
        self._ident = (self._ident + 1) & 0xFFFF
        if not source:
            source, _ = self.source_and_mtu(destination)
        header = ipv4.Header(
            version_and_size=0,  # `assemble` fills in this, the total length and the checksum
            tos=0,
            total_length=0,
            ident=self._ident,
            fragment=flags,
            ttl=ttl,
            protocol=protocol,
            checksum=0,
            source=source,
            destination=destination,
        )
        packet = ipv4.assemble(header, b"", body)
        route = route._replace(mac=self.static_arp.get(route.gateway))
        now = self._network.clock.monotonic()
        self._egress.send(route, port, destination, packet, offload.NONE, b"", now)
        self._flush()

    def tick(self) -> None:
        """Run ARP's timers, which repeat the requests that have had no reply."""
        self._arp.tick(self._network.clock.monotonic())
        self._flush()

    def _flush(self) -> None:
        """Send the frames that ARP and the egress have queued."""
        frames = self._output.frames
        self._output.frames = []
        for port, frame, _ in frames:
            interface = next(each for each, its_port in self._ports.items() if its_port is port)
            self._network.send(interface, frame, self._network.clock.time(), self._on_frame)

    def _on_frame(self, frame: CapturedFrame) -> None:
        port = self._ports[frame.interface]
        destination_mac = frame.data[DESTINATION_MAC]
        if frame.outgoing or not (destination_mac == port.mac or is_group_address(destination_mac)):
            return
        payload = frame.data[ethernet.HEADER_SIZE :]
        now = self._network.clock.monotonic()
        try:
            if frame.data[ETHERTYPE] == ethernet.ARP:
                mac, released = self._arp.receive(port, payload, now)
                for queued in released:
                    self._egress.transmit(port, mac, queued.packet, offload.NONE)
                self._flush()
            elif frame.data[ETHERTYPE] == ethernet.IPV4:
                packet, _, source, destination = ipv4.validate(payload)
                accepted = self._owns(destination) and is_unicast(source) and not self._owns(source)
                if accepted and (whole := self._reassembler.add(packet, now)):
                    self._deliver(whole, was_broadcast=destination_mac != port.mac)
        except Malformed:
            return

    def _owns(self, address: int) -> bool:
        return any(port.owns(address) for port in self._ports.values())

    def _deliver(self, packet: bytes, was_broadcast: bool) -> None:
        """Answer a whole packet, put it in the inbox, or drop it.

        `was_broadcast` says that its frame had a broadcast or multicast destination MAC. The
        checksum of valid data comes out as 0.
        """
        header = ipv4.header(packet)
        body = packet[header.size :]
        answer = b""
        if header.protocol == ipv4.TCP:
            if not was_broadcast and checksum(ipv4.pseudo_header(header, len(body)) + body) == 0:
                self.inbox.append((header, body))
        elif header.protocol == ipv4.UDP and udp.is_valid(header, body):
            if int.from_bytes(body[_UDP_DESTINATION_PORT], "big") == OPEN_PORT:
                self.inbox.append((header, body))
            elif not was_broadcast:
                answer = icmp.error(icmp.IcmpError.PORT_UNREACHABLE, packet)
        elif header.protocol == ipv4.ICMP and len(body) >= icmp.HEADER_SIZE and checksum(body) == 0:
            icmp_type = body[0]
            if icmp_type == icmp.ECHO_REQUEST:
                answer = icmp.echo_reply(body)
            else:
                self.inbox.append((header, body))
        if answer:
            self.send(header.source, ipv4.ICMP, answer, source=header.destination)
