"""Talking RIP with a router on the bench, in whatever way it talks itself."""

import struct
from collections.abc import Callable, Collection, Mapping
from ipaddress import IPv4Network
from typing import Any

from scapy.layers.inet import IP, UDP

from lab.check.kinds.ipv4.bench import Bench, max_update_interval
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.common.errors import LabError
from lab.dissect.rip import RIP_PORT, parse_rip_entries

GROUP, GROUP_MAC = "224.0.0.9", "01:00:5e:00:00:09"
INFINITY = 16
REACHABLE = range(INFINITY)
_REQUEST, _RESPONSE = b"\1\2\0\0", b"\2\2\0\0"
_ENTRY = struct.Struct("!H2x4s4s4xI")


def is_response(frame: Frame) -> bool:
    return frame.is_rip and frame.body[8:9] == b"\2"


def metrics(frame: Frame) -> dict[str, int]:
    """By prefix. Entries of zeros, with which some courses pad, are left out."""
    entries = parse_rip_entries(frame.body[8:]) if is_response(frame) else []
    return {entry.prefix: entry.metric for entry in entries if entry.family}


class RipPeer:
    """It begins when the router's first announcement has shown how it addresses its messages."""

    def __init__(self, bench: Bench) -> None:
        if not bench.rip_timers:
            raise LabError("it needs the key `rip` in the assignment, with the timers")
        self.bench, self.timers, self.period = (
            bench,
            bench.rip_timers,
            max_update_interval(bench.rip_timers),
        )
        self._taken: list[Frame] = []
        self.first_response = self.expect(
            "a RIP response",
            is_response,
            f"a router announces its table on each interface every {bench.rip_timers.update:g} s",
        )
        self.destination = (
            str(self.first_response.field("Ether.dst")),
            str(self.first_response.field("IP.dst")),
        )
        """The MAC and the address that the neighbours send to."""

    def new_prefix(self) -> str:
        return str(self.bench.unused_network())

    def advertise(self, neighbour: Neighbour, offers: Mapping[str, int]) -> None:
        self.bench.send(neighbour, self.build_response(neighbour, offers))

    def build_response(self, neighbour: Neighbour, offers: Mapping[str, int]) -> Any:
        networks = ((IPv4Network(prefix), metric) for prefix, metric in offers.items())
        entries = (_ENTRY.pack(2, n[0].packed, n.netmask.packed, m) for n, m in networks)
        return self._message(neighbour, _RESPONSE + b"".join(entries))

    def request_table(self, neighbour: Neighbour) -> None:
        """For the whole table."""
        entry = _ENTRY.pack(0, bytes(4), bytes(4), INFINITY)
        self.bench.send(neighbour, self._message(neighbour, _REQUEST + entry))

    def expect(
        self, what: str, match: Callable[[Frame], bool], cause: str, within: float = 0
    ) -> Frame:
        """By default it may take until the next update."""
        self._taken.append(self.bench.expect(what, match, None, within or self.period, cause))
        return self._taken[-1]

    def expect_route(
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
            self.request_table(on)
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

    def skip_earlier_responses(self) -> float:
        """No later step matches what has been sent so far."""
        self._taken += self.bench.take(is_response)
        return self.bench.clock.time()

    def _message(self, neighbour: Neighbour, data: bytes) -> Any:
        mac, address = self.destination
        if not address.startswith(("224.", "255.255.255.255")):  # the broadcast of one subnet
            address = str(neighbour.subnet.broadcast_address)
        packet = IP(src=neighbour.ip, dst=address, ttl=1 if mac == GROUP_MAC else 64)
        return neighbour.frame(packet / UDP(sport=RIP_PORT, dport=RIP_PORT) / data, to=mac)
