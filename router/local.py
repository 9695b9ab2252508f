"""Packets addressed to the router itself: it answers ping, and refuses the rest."""

from router.drops import Drop
from router.fragments import Reassembler
from router.icmp import Icmp
from router.output import Output
from router.wire import icmp, ipv4, offload, udp
from router.wire.checksum import checksum


class LocalDelivery:
    def __init__(self, messages: Icmp, output: Output) -> None:
        self._icmp = messages
        self._output = output
        self._reassembler = Reassembler(output)

    @property
    def next_tick(self) -> float:
        return self._reassembler.next_tick

    def receive(self, packet: bytes, pending: bytes, broadcast: bool, now: float) -> None:
        for segment in offload.segment_and_checksum(packet, pending):
            whole = self._reassembler.add(segment, now, broadcast)
            refusal = self._deliver(whole, now) if whole else None
            if whole and refusal and not broadcast:
                self._icmp.send_error(refusal, whole, offload.NONE, now)

    def tick(self, now: float) -> None:
        for first in self._reassembler.tick(now):
            self._icmp.send_error(icmp.IcmpError.REASSEMBLY_TIME_EXCEEDED, first, offload.NONE, now)

    def _deliver(self, packet: bytes, now: float) -> icmp.IcmpError | None:
        """Act on a whole packet, and return the error that it calls for."""
        header = ipv4.header(packet)
        body = packet[header.size :]
        drop = self._output.drop
        if header.protocol == ipv4.ICMP:
            if len(body) < icmp.HEADER_SIZE or checksum(body):
                drop(Drop.BAD_ICMP, packet)
                return None
            self._output.trace("delivered", packet)
            if body[0] == icmp.ECHO_REQUEST:
                reply = icmp.echo_reply(body)
                self._icmp.send(reply, header.source, now, header.destination, header.tos)
            elif body[0] in icmp.ANSWERS and self._output.deliver_to_kernel:
                self._output.deliver_to_kernel(packet)
            elif body[0] != icmp.ECHO_REPLY:
                drop(Drop.ICMP_IGNORED)
            return None
        if header.protocol != ipv4.UDP:
            drop(Drop.UNKNOWN_PROTOCOL, packet)
            return icmp.IcmpError.PROTOCOL_UNREACHABLE
        if not udp.is_valid(header, body):
            drop(Drop.BAD_UDP, packet)
            return None
        drop(Drop.PORT_CLOSED, packet)
        return icmp.IcmpError.PORT_UNREACHABLE
