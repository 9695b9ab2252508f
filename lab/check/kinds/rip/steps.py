"""Talking RIP with a router on the bench, in whatever way it talks itself."""

import struct
from collections.abc import Callable, Collection, Mapping
from ipaddress import IPv4Network
from typing import Any

from scapy.layers.inet import IP, UDP

from lab.check.kinds.ipv4.bench import Bench, longest_period
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.dissect.rip import RIP_PORT, rip_entries
from lab.errors import LabError

GROUP, GROUP_MAC = "224.0.0.9", "01:00:5e:00:00:09"
INFINITY = 16
REACHABLE = range(INFINITY)
_REQUEST, _RESPONSE = b"\1\2\0\0", b"\2\2\0\0"
_ENTRY = struct.Struct("!H2x4s4s4xI")


def is_response(frame: Frame) -> bool:
    return frame.is_rip and frame.body[8:9] == b"\2"


def metrics(frame: Frame) -> dict[str, int]:
    """By prefix. Entries of zeros, with which some courses pad, are left out."""
    entries = rip_entries(frame.body[8:]) if is_response(frame) else []
    return {entry.prefix: entry.metric for entry in entries if entry.family}


class Talk:
    """It begins when the router's first announcement has shown how it addresses its messages."""

    def __init__(self, bench: Bench) -> None:
        if not bench.rip:
            raise LabError("it needs the key `rip` in the assignment, with the timers")
        self.bench, self.timers, self.period = bench, bench.rip, longest_period(bench.rip)
        self._taken: list[Frame] = []
        self.first = self.expect(
            "a RIP response",
            is_response,
            f"a router announces its table on each interface every {bench.rip.update:g} s",
        )
        self.to = str(self.first.field("Ether.dst")), str(self.first.field("IP.dst"))
        """The MAC and the address that the neighbours send to."""

    def new_prefix(self) -> str:
        return str(self.bench.unused_network())

    def offer(self, neighbour: Neighbour, offers: Mapping[str, int]) -> None:
        self.bench.send(neighbour, self.response(neighbour, offers))

    def response(self, neighbour: Neighbour, offers: Mapping[str, int]) -> Any:
        networks = ((IPv4Network(prefix), metric) for prefix, metric in offers.items())
        entries = (_ENTRY.pack(2, n[0].packed, n.netmask.packed, m) for n, m in networks)
        return self._message(neighbour, _RESPONSE + b"".join(entries))

    def ask(self, neighbour: Neighbour) -> None:
        """For the whole table."""
        entry = _ENTRY.pack(0, bytes(4), bytes(4), INFINITY)
        self.bench.send(neighbour, self._message(neighbour, _REQUEST + entry))

    def expect(
        self, what: str, match: Callable[[Frame], bool], cause: str, within: float = 0
    ) -> Frame:
        """By default it may take until the next update."""
        self._taken.append(self.bench.expect(what, match, None, within or self.period, cause))
        return self._taken[-1]

    def hear(
        self,
        on: Neighbour,
        prefix: str,
        cause: str,
        due: Collection[int] = REACHABLE,
        within: float = 0,
    ) -> Frame:
        """The next announcement of a prefix with one of these metrics. With no `within` of its
        own, a request saves the wait for an update, if the router answers those."""
        if not within:
            self.bench.settle()
            self.ask(on)
        metric = "" if due is REACHABLE else f" with metric {' or '.join(map(str, due))}"
        return self.expect(
            f"an announcement of {prefix}{metric} on {on.interface}",
            lambda f: f.interface == on.interface and metrics(f).get(prefix, -1) in due,
            cause,
            within,
        )

    def responses(self, on: Neighbour, since: float = 0) -> list[Frame]:
        """All that it has sent there so far, in order."""
        self._taken += self.bench.take(is_response)
        here = (f for f in self._taken if f.interface == on.interface and f.time >= since)
        return sorted(here, key=lambda frame: frame.time)

    def from_now_on(self) -> float:
        """No later step matches what has been sent so far."""
        self._taken += self.bench.take(is_response)
        return self.bench.clock.time()

    def _message(self, neighbour: Neighbour, data: bytes) -> Any:
        mac, address = self.to
        if not address.startswith(("224.", "255.255.255.255")):  # the broadcast of one subnet
            address = str(neighbour.subnet.broadcast_address)
        packet = IP(src=neighbour.ip, dst=address, ttl=1 if mac == GROUP_MAC else 64)
        return neighbour.frame(packet / UDP(sport=RIP_PORT, dport=RIP_PORT) / data, to=mac)
