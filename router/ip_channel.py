"""This module carries the messages of a routing protocol that has an IP protocol number of its own.

Such a message travels one hop only, to a multicast group or to one neighbour. A message that is too
large for the link is fragmented.
"""

from collections.abc import Collection
from itertools import count

from router.drops import Drop, Malformed
from router.fragments import Reassembler, fragment
from router.output import Output
from router.port import Port
from router.wire import ethernet, ipv4
from router.wire.address import multicast_mac

MAX_MESSAGE = ipv4.MAX_PACKET - ipv4.MIN_HEADER


class IpChannel:
    """An IpChannel puts messages into IP packets, and takes them out again."""

    def __init__(self, output: Output, protocol: int, groups: Collection[int]) -> None:
        self._output = output
        self._protocol = protocol
        self._groups = groups
        self._reassembler = Reassembler(output)
        self._idents = count()
        self.group_macs = [multicast_mac(group) for group in groups]

    def accepts(self, port: Port, packet: bytes) -> bool:
        """Return whether a packet, which may be malformed, is for this channel."""
        if len(packet) < ipv4.MIN_HEADER or packet[ipv4.PROTOCOL_OFFSET] != self._protocol:
            return False
        destination = ipv4.header(packet).destination
        return destination in self._groups or port.owns(destination)

    def receive(self, port: Port, packet: bytes, now: float) -> tuple[ipv4.Header, bytes] | None:
        """Return a packet's header and its message, or None if a fragment is still missing."""
        source = ipv4.header(packet).source
        if port.passive or not port.is_on_link(source) or port.owns(source):
            raise Malformed(Drop.ROUTING_STRANGER)
        self._reassembler.tick(now)  # this forgets old fragments
        whole = self._reassembler.add(packet, now)
        if whole is None:
            return None
        header = ipv4.header(whole)
        return header, whole[header.size :]

    def send(self, port: Port, destination: int, message: bytes, mac: bytes | None = None) -> None:
        """Send a message to a group, or else to the neighbour that has this MAC."""
        ident = next(self._idents) & 0xFFFF
        source, tos = port.source_for(destination), ipv4.INTERNETWORK_CONTROL
        packet = ipv4.build(source, destination, self._protocol, message, ident, tos, ttl=1)
        pieces = [packet] if len(packet) <= port.mtu else fragment(packet, port.mtu)
        for piece in pieces:
            self._output.send(port, mac or multicast_mac(destination), ethernet.IPV4, piece)
