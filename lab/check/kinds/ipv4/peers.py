"""The router's neighbours answer its ARP requests by themselves."""

from dataclasses import dataclass
from ipaddress import IPv4Address

from lab.check.harness.frame import BaseFrame
from lab.check.kinds.ipv4.frame import looks_like_arp
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.tables import BenchTable
from lab.check.kinds.ipv4.workarounds import Workarounds


@dataclass(eq=False)
class ArpPeers:
    all_neighbours: list[Neighbour]
    table: BenchTable
    workarounds: Workarounds

    def answer(self, frame: BaseFrame, silent: frozenset[str]) -> bytes | None:
        """Only the owner of an address answers, but it answers even a garbled request. Only the
        checks of ARP requests should be lost for that."""
        data = frame.data
        if len(data) < 42 or not looks_like_arp(data) or data[20:22] not in (b"\0\1", b"\1\0"):
            return None
        here = [n for n in self.all_neighbours if n.interface == frame.interface]
        asked = [str(IPv4Address(a)) for a in (data[38:42], data[28:32], data[38:42][::-1])]
        owners = [(n, address) for address in asked for n in here if address == n.ip]
        # A router that asks for the destination is answered by the neighbour that leads there.
        for address in () if owners else asked:
            via = self.table.lookup(address)
            if via and via in here and IPv4Address(address) not in via.subnet:
                owners.append((via, address))
        if not owners or owners[0][0].ip in silent:
            return None
        return self.build_reply(*owners[0])

    def build_reply(self, neighbour: Neighbour, address: str) -> bytes:
        return self.workarounds.adapt_arp_reply(neighbour.arp_reply_bytes(address))
