"""This module makes the simulated neighbours answer the router's ARP requests automatically."""

from dataclasses import dataclass
from ipaddress import IPv4Address

from lab.check.harness.frame import BaseFrame
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.frame import looks_like_arp
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.tables import BenchTable
from lab.check.kinds.ipv4.workarounds import Workarounds

_REQUEST_IN_EITHER_ORDER = (layout.ARP_REQUEST, layout.ARP_REQUEST[::-1])


@dataclass(eq=False)
class ArpPeers:
    """ArpPeers answers the router's ARP requests for all the neighbours on a bench.

    A neighbour answers for its own address, and for the addresses that are routed through it. It
    answers even a malformed request, which a real host would ignore. So a wrong request fails only
    the checks that test ARP requests.
    """

    all_neighbours: list[Neighbour]
    table: BenchTable
    workarounds: Workarounds

    def answer(self, frame: BaseFrame, silent: frozenset[str]) -> bytes | None:
        """Return the reply to a frame, or None if no neighbour replies.

        `silent` has the addresses of the neighbours that must not reply.
        """
        data = frame.data
        if len(data) < layout.ARP_FRAME_SIZE or not looks_like_arp(data):
            return None
        if data[layout.ARP_OPCODE] not in _REQUEST_IN_EITHER_ORDER:
            return None
        # The router may have put the address into the sender's field, or reversed its bytes.
        target, sender = data[layout.ARP_TARGET_IP], data[layout.ARP_SENDER_IP]
        addresses = [str(IPv4Address(address)) for address in (target, sender, target[::-1])]
        found = self._find_owner(frame.interface, addresses)
        if found is None:
            return None
        owner, address = found
        return None if owner.ip in silent else self.build_reply(owner, address)

    def build_reply(self, neighbour: Neighbour, address: str) -> bytes:
        """Return the neighbour's ARP reply for an address, in the form that the router accepts."""
        return self.workarounds.adapt_arp_reply(neighbour.arp_reply_bytes(address))

    def _find_owner(self, interface: str, addresses: list[str]) -> tuple[Neighbour, str] | None:
        """Return a neighbour on the link that answers for one of the addresses, and the address."""
        on_link = [n for n in self.all_neighbours if n.interface == interface]
        for address in addresses:
            for neighbour in on_link:
                if neighbour.ip == address:
                    return neighbour, address
        # If the router wrongly asks for a packet's destination, the next hop answers for it.
        for address in addresses:
            next_hop = self.table.lookup(address)
            if next_hop and next_hop in on_link and IPv4Address(address) not in next_hop.subnet:
                return next_hop, address
        return None
