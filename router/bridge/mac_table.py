"""This module has the MAC table, which says on which port each MAC address was last seen.

Each VLAN is learned separately, so one MAC can be on different ports in different VLANs.
"""

from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

from router.bridge.port import BridgePort


class MacEntry(NamedTuple):
    """A MacEntry says where and when a frame from this MAC last arrived."""

    vlan: int
    mac: bytes
    port: BridgePort
    seen: float


class MacTable:
    """A MacTable holds a limited number of entries, and forgets those that have become old."""

    def __init__(self, ageing: float, capacity: int) -> None:
        self.ageing = ageing
        self._capacity = capacity
        self._entries: OrderedDict[tuple[int, bytes], MacEntry] = OrderedDict()
        """The entries are in the order in which they were last seen, so the oldest is first."""

    def learn(self, vlan: int, mac: bytes, port: BridgePort, now: float) -> None:
        """Record where a MAC is. A full table learns no new MAC, so frames for it are flooded."""
        self.forget_old(now)
        was_known = self._entries.pop((vlan, mac), None)
        if was_known or len(self._entries) < self._capacity:
            self._entries[vlan, mac] = MacEntry(vlan, mac, port, now)

    def port_of(self, vlan: int, mac: bytes, now: float) -> BridgePort | None:
        entry = self._entries.get((vlan, mac))
        return entry.port if entry and now - entry.seen < self.ageing else None

    def forget_old(self, now: float) -> None:
        while self._entries and now - next(iter(self._entries.values())).seen >= self.ageing:
            self._entries.popitem(last=False)

    def set_ageing(self, ageing: float, now: float) -> None:
        self.forget_old(now)  # A longer time must not bring back an entry that has expired.
        self.ageing = ageing

    def forget_port(self, port: BridgePort) -> None:
        for entry in list(self):
            if entry.port is port:
                del self._entries[entry.vlan, entry.mac]

    def __iter__(self) -> Iterator[MacEntry]:
        return iter(self._entries.values())
