"""This module has the steps with which a check speaks RIP to the router under test.

Courses differ in where RIP messages are sent. So the checker waits for the router's first response,
and then addresses its own messages in the same way.
"""

import struct
from collections.abc import Callable, Collection, Mapping
from ipaddress import IPv4Network
from typing import Any

from scapy.layers.inet import IP, UDP

from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench, max_update_interval
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.common.errors import LabError
from lab.dissect.rip import RIP_PORT, parse_rip_entries

GROUP, GROUP_MAC = "224.0.0.9", "01:00:5e:00:00:09"
"""These are the address and the MAC of RIP's multicast group."""
INFINITY = 16
REACHABLE = range(INFINITY)
"""These are the metrics of a reachable route. Some courses give a connected subnet metric 0."""
FAMILY_IPV4 = 2
VERSION_AND_ZEROS = b"\x02\x00\x00"
"""In the header of a message, these bytes follow the command."""
_REQUEST, _RESPONSE = b"\x01", b"\x02"
_ENTRY = struct.Struct("!H2x4s4s4xI")
"""An entry has an address family, a prefix, a mask and a metric. Its other fields are zero."""


def rip_message(frame: Frame) -> bytes:
    """Return what follows the UDP header."""
    return frame.body[layout.UDP_HEADER_SIZE :]


def is_response(frame: Frame) -> bool:
    return frame.is_rip and rip_message(frame).startswith(_RESPONSE)


def metrics(frame: Frame) -> dict[str, int]:
    """Return the metric of each prefix in a response.

    Some courses pad a message with entries of zeros. Those are left out.
    """
    entries = parse_rip_entries(rip_message(frame)) if is_response(frame) else []
    return {entry.prefix: entry.metric for entry in entries if entry.family}


class RipPeer:
    """A RipPeer speaks RIP for all the neighbours on a bench.

    Its constructor waits for the router's first response, to see where the router sends messages.
    """

    def __init__(self, bench: Bench) -> None:
        if not bench.rip_timers:
            raise LabError("it needs the key `rip` in the assignment, with the timers")
        self.bench = bench
        self.timers = bench.rip_timers
        self.period = max_update_interval(self.timers)
        """The next regular update must come within this many seconds."""
        self._received: list[Frame] = []
        cause = f"a router advertises its table on each interface every {self.timers.update:g} s"
        self.first_response = self.expect("a RIP response", is_response, cause)
        self.destination = (
            str(self.first_response.field("Ether.dst")),
            str(self.first_response.field("IP.dst")),
        )
        """This is the MAC and the address to which the router sends. The neighbours do the same."""

    def new_prefix(self) -> str:
        return str(self.bench.unused_network())

    def advertise(self, neighbour: Neighbour, offers: Mapping[str, int]) -> None:
        """Send the router a response from a neighbour. `offers` has the metric of each prefix."""
        self.bench.send(neighbour, self.build_response(neighbour, offers))

    def build_response(self, neighbour: Neighbour, offers: Mapping[str, int]) -> Any:
        """Return the frame that `advertise` sends."""
        entries = b""
        for prefix, metric in offers.items():
            network = IPv4Network(prefix)
            address, mask = network.network_address.packed, network.netmask.packed
            entries += _ENTRY.pack(FAMILY_IPV4, address, mask, metric)
        return self._build_frame(neighbour, _RESPONSE, entries)

    def request_table(self, neighbour: Neighbour) -> None:
        """Send the router a request for its whole table (RFC 2453 3.9.1)."""
        entry = _ENTRY.pack(0, bytes(4), bytes(4), INFINITY)
        self.bench.send(neighbour, self._build_frame(neighbour, _REQUEST, entry))

    def expect(
        self, what: str, match: Callable[[Frame], bool], cause: str, within: float = 0
    ) -> Frame:
        """Wait for a matching frame, and return it. By default, wait until the next update."""
        frame = self.bench.expect(what, match, within=within or self.period, cause=cause)
        self._received.append(frame)
        return frame

    def expect_route(
        self,
        on: Neighbour,
        prefix: str,
        cause: str,
        expected: Collection[int] = REACHABLE,
        within: float = 0,
    ) -> Frame:
        """Wait until the router advertises a prefix on a link, with one of the expected metrics.

        Without `within`, this first asks for the table. If the router answers requests, the check
        then need not wait for the next regular update.
        """
        if not within:
            self.bench.settle()
            self.request_table(on)
        what = f"an advertisement of {prefix}"
        if expected is not REACHABLE:
            what += f" with metric {' or '.join(map(str, expected))}"

        def has_route(frame: Frame) -> bool:
            return frame.interface == on.interface and metrics(frame).get(prefix) in expected

        return self.expect(f"{what} on {on.interface}", has_route, cause, within)

    def responses(self, on: Neighbour, since: float = 0) -> list[Frame]:
        """Return the responses that the router has sent on a link since a time, oldest first."""
        self._received += self.bench.take(is_response)
        on_link = [frame for frame in self._received if frame.interface == on.interface]
        recent = [frame for frame in on_link if frame.time >= since]
        return sorted(recent, key=lambda frame: frame.time)

    def skip_earlier_responses(self) -> float:
        """Make later steps ignore the responses so far, and return the present time."""
        self._received += self.bench.take(is_response)
        return self.bench.clock.time()

    def _build_frame(self, neighbour: Neighbour, command: bytes, entries: bytes) -> Any:
        mac, address = self.destination
        if not address.startswith(("224.", "255.255.255.255")):
            # The router sends to each subnet's broadcast address, which differs on every link.
            address = str(neighbour.subnet.broadcast_address)
        packet = IP(src=neighbour.ip, dst=address, ttl=1 if mac == GROUP_MAC else 64)
        message = command + VERSION_AND_ZEROS + entries
        return neighbour.frame(packet / UDP(sport=RIP_PORT, dport=RIP_PORT) / message, to=mac)
