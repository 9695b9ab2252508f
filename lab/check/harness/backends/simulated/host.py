"""One played host, up to IP. It is made of the router's own parts, and is as strict as Linux."""

from collections import deque

from lab.check.harness.backends.simulated.network import SimulatedNetwork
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
"""For UDP. Any other gets port unreachable."""


class SimulatedHost:
    def __init__(self, node: Node, cables: SimulatedNetwork) -> None:
        """Every call needs the pump's lock."""
        self.inbox: deque[tuple[ipv4.Header, bytes]] = deque(maxlen=1000)
        """Each packet for a program, whole and with right checksums, as its header and body."""
        self.static_arp: dict[int, bytes] = {}
        self._cables, self._output, self._table = cables, Output(), RouteTable()
        self._arp, self._reassembler = Arp(self._output), Reassembler(self._output)
        self._egress = Egress(self._arp, self._output)
        self._ports = {interface: interface.to_port() for interface in node.interfaces}
        self._ident = 0
        ports = list(self._ports.values())
        routes = [connected_route(address, port) for port in ports for address in port.addresses]
        routes += [route.to_route(ports) for route in node.routes]
        if gateway := int(node.gateway or 0):
            port = next((port for port in ports if port.is_on_link(gateway)), ports[0])
            routes.insert(0, Route(Prefix(0, 0), Source.STATIC, 1, port, gateway))
        OwnRoutes(self._table, routes)
        for interface in node.interfaces:
            cables.listeners[interface].append(self._hear)

    def source_and_mtu(self, destination: int) -> tuple[int, int]:
        """Its own address there, and the MTU; zeros if it has no route."""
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
        route = self._table.lookup(destination)
        if route and route.port:
            self._ident = (self._ident + 1) & 0xFFFF
            source = source or self.source_and_mtu(destination)[0]
            header = ipv4.Header(0, 0, 0, self._ident, flags, ttl, protocol, 0, source, destination)
            port, route = route.port, route._replace(mac=self.static_arp.get(route.gateway))
            packet, now = ipv4.assemble(header, b"", body), self._cables.clock.monotonic()
            self._egress.send(route, port, destination, packet, offload.NONE, b"", now)
            self._flush()

    def tick(self) -> None:
        self._arp.tick(self._cables.clock.monotonic())
        self._flush()

    def _flush(self) -> None:
        frames, self._output.frames = self._output.frames, []
        for port, frame, _ in frames:
            interface = next(i for i, own in self._ports.items() if own is port)
            self._cables.send(interface, frame, self._cables.clock.time(), self._hear)

    def _hear(self, frame: CapturedFrame) -> None:
        port, data, now = self._ports[frame.interface], frame.data, self._cables.clock.monotonic()
        if frame.outgoing or not (data[:6] == port.mac or data[0] & 1):
            return
        try:
            if data[12:14] == ethernet.ARP:
                mac, released = self._arp.receive(port, data[ethernet.HEADER_SIZE :], now)
                for waiting in released:
                    self._egress.transmit(port, mac, waiting.packet, offload.NONE)
                self._flush()
            elif data[12:14] == ethernet.IPV4:
                packet, _, source, destination = ipv4.validate(data[ethernet.HEADER_SIZE :])
                is_ours = self._owns(destination) and is_unicast(source) and not self._owns(source)
                if is_ours and (whole := self._reassembler.add(packet, now)):
                    self._deliver(whole, data[:6] != port.mac)
        except Malformed:
            return

    def _owns(self, address: int) -> bool:
        return any(port.owns(address) for port in self._ports.values())

    def _deliver(self, packet: bytes, broadcast: bool) -> None:
        header = ipv4.header(packet)
        body, answer = packet[header.size :], b""
        if header.protocol == ipv4.TCP:
            if not broadcast and not checksum(ipv4.pseudo_header(header, len(body)) + body):
                self.inbox.append((header, body))
        elif header.protocol == ipv4.UDP and udp.is_valid(header, body):
            if int.from_bytes(body[2:4], "big") == OPEN_PORT:
                self.inbox.append((header, body))
            elif not broadcast:
                answer = icmp.error(icmp.IcmpError.PORT_UNREACHABLE, packet)
        elif header.protocol == ipv4.ICMP and len(body) >= icmp.HEADER_SIZE and not checksum(body):
            if body[0] == icmp.ECHO_REQUEST:
                answer = icmp.echo_reply(body)
            else:
                self.inbox.append((header, body))
        if answer:
            self.send(header.source, ipv4.ICMP, answer, header.destination)
