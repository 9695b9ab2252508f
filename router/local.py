"""This module handles packets for the router itself. It answers ping, and refuses the rest."""

from router.drops import Drop
from router.fragments import Reassembler
from router.icmp import Icmp
from router.output import Output
from router.wire import icmp, ipv4, offload, udp
from router.wire.checksum import checksum


class LocalDelivery:
    """LocalDelivery reassembles the packets that are addressed to the router, and acts on them."""

    def __init__(self, messages: Icmp, output: Output) -> None:
        self._icmp = messages
        self._output = output
        self._reassembler = Reassembler(output)

    @property
    def next_tick(self) -> float:
        return self._reassembler.next_tick

    def receive(self, packet: bytes, vnet_hdr: bytes, broadcast: bool, now: float) -> None:
        for segment in offload.segment_and_checksum(packet, vnet_hdr):
            whole = self._reassembler.add(segment, now, broadcast)
            if whole is None:
                continue
            error = self._deliver(whole, now)
            if error and not broadcast:  # RFC 1812 4.3.2.7
                self._icmp.send_error(error, whole, offload.NONE, now)

    def tick(self, now: float) -> None:
        """Send an ICMP error for each packet whose fragments did not all arrive in time."""
        for first in self._reassembler.tick(now):
            self._icmp.send_error(icmp.IcmpError.REASSEMBLY_TIME_EXCEEDED, first, offload.NONE, now)

    def _deliver(self, packet: bytes, now: float) -> icmp.IcmpError | None:
        """Act on a whole packet. Return the ICMP error that its source should get, if any."""
        header = ipv4.header(packet)
        body = packet[header.size :]
        if header.protocol == ipv4.ICMP:
            self._receive_icmp(packet, header, body, now)
            return None
        if header.protocol != ipv4.UDP:
            self._output.drop(Drop.UNKNOWN_PROTOCOL, packet)
            return icmp.IcmpError.PROTOCOL_UNREACHABLE
        if not udp.is_valid(header, body):
            self._output.drop(Drop.BAD_UDP, packet)
            return None
        self._output.drop(Drop.PORT_CLOSED, packet)
        return icmp.IcmpError.PORT_UNREACHABLE

    def _receive_icmp(self, packet: bytes, header: ipv4.Header, body: bytes, now: float) -> None:
        # The checksum of a correct message, with its checksum field, is 0.
        if len(body) < icmp.HEADER_SIZE or checksum(body):
            self._output.drop(Drop.BAD_ICMP, packet)
            return
        self._output.trace("delivered", packet)
        icmp_type = body[0]
        if icmp_type == icmp.ECHO_REQUEST:
            reply = icmp.echo_reply(body)
            self._icmp.send(reply, header.source, now, header.destination, header.tos)
        elif icmp_type in icmp.ANSWERS and self._output.deliver_to_kernel:
            self._output.deliver_to_kernel(packet)
        elif icmp_type != icmp.ECHO_REPLY:
            self._output.drop(Drop.ICMP_IGNORED)
