#!/usr/bin/env python3
"""This switch learns MACs, keeps VLANs apart, and runs the spanning tree of IEEE 802.1D.

It sends no topology change messages. Check it with: lab check switch --switch ./switch
"""

import struct
import sys
import time
from typing import NamedTuple

from net import Network, Port

TIMER_SECONDS = 0.1
LINK_COST = 2
TAG_TYPE = b"\x81\x00"
BPDU_MAC = bytes.fromhex("0180c2000000")
BPDU_LLC = b"\x42\x42\x03"
BPDU_LENGTH = 38
BPDU_BODY = struct.Struct("!HBBB8sI8sHHHHH")
BPDU_BODY_START = 17
TICKS_PER_SECOND = 256
AGE_PER_HOP = 1 / TICKS_PER_SECOND


class Offer(NamedTuple):
    """An Offer is the path to the root that a BPDU announces. The lower of two is the better."""

    root: bytes
    cost: int
    sender: bytes
    port_id: int


class Heard(NamedTuple):
    """A Heard is the best offer on a link, with the time at which the root sent it."""

    offer: Offer
    born: float


class Tree:
    """A Tree decides which ports may learn and forward."""

    def __init__(self, network: Network) -> None:
        self.ports = network.ports
        self.config = network.config
        self.id = self.config.priority.to_bytes(2, "big") + self.ports[0].mac
        self.root = self.id
        self.cost = 0
        self.root_port: Port | None = None
        self.heard: dict[Port, Heard] = {}
        self.unblocked_at: dict[Port, float] = {}
        self.next_hello = 0.0

    def learns(self, port: Port, now: float) -> bool:
        """Say whether the port may learn the sources of frames."""
        return self._has_waited(port, self.config.forward_delay, now)

    def forwards(self, port: Port, now: float) -> bool:
        """Say whether the port may send and accept the frames of hosts."""
        return self._has_waited(port, 2 * self.config.forward_delay, now)

    def handle_bpdu(self, port: Port, frame: bytes, now: float) -> None:
        """Keep a BPDU if it is the best on its link, and pass on news from the root."""
        if len(frame) < BPDU_BODY_START + BPDU_BODY.size:
            return
        _, _, kind, _, *fields, age, _, _, _ = BPDU_BODY.unpack_from(frame, BPDU_BODY_START)
        if kind != 0:
            return
        offer = Offer(*fields)
        best = self._own_offer(port) if self._is_designated(port) else self.heard[port].offer
        if offer <= best:
            self.heard[port] = Heard(offer, now - age / TICKS_PER_SECOND)
            self._choose_roles(now)
            if port is self.root_port:
                self._send_bpdus(now)

    def handle_timers(self, now: float) -> None:
        """Forget old BPDUs, and send the hello if this switch is the root."""
        for port, heard in list(self.heard.items()):
            if now - heard.born >= self.config.max_age:
                del self.heard[port]
        self._choose_roles(now)
        if self.root_port is None and now >= self.next_hello:
            self.next_hello = now + self.config.hello
            self._send_bpdus(now)

    def _has_waited(self, port: Port, delay: float, now: float) -> bool:
        if not self.config.spanning_tree:
            return True
        return port in self.unblocked_at and now - self.unblocked_at[port] >= delay

    def _own_offer(self, port: Port) -> Offer:
        return Offer(self.root, self.cost, self.id, 0x8000 | port.number)

    def _is_designated(self, port: Port) -> bool:
        if port is self.root_port:
            return False
        return port not in self.heard or self._own_offer(port) < self.heard[port].offer

    def _choose_roles(self, now: float) -> None:
        self.root, self.cost, self.root_port = self.id, 0, None
        candidates = [port for port in self.heard if self.heard[port].offer.root < self.id]
        if candidates:
            self.root_port = min(candidates, key=lambda p: (self.heard[p].offer, p.number))
            best = self.heard[self.root_port].offer
            self.root, self.cost = best.root, best.cost + LINK_COST
        for port in self.ports:
            if port is self.root_port or self._is_designated(port):
                self.unblocked_at.setdefault(port, now)
            else:
                self.unblocked_at.pop(port, None)

    def _send_bpdus(self, now: float) -> None:
        age = now - self.heard[self.root_port].born + AGE_PER_HOP if self.root_port else 0
        times = (age, self.config.max_age, self.config.hello, self.config.forward_delay)
        ticks = [round(seconds * TICKS_PER_SECOND) for seconds in times]
        for port in self.ports:
            if self._is_designated(port):
                header = BPDU_MAC + port.mac + BPDU_LENGTH.to_bytes(2, "big") + BPDU_LLC
                port.send(header + BPDU_BODY.pack(0, 0, 0, 0, *self._own_offer(port), *ticks))


def remove_tag(port: Port, frame: bytes) -> tuple[int | None, bytes]:
    """Return the frame's VLAN and the frame without a tag. The VLAN is None for a refusal."""
    is_tagged = frame[12:14] == TAG_TYPE
    if is_tagged != port.is_trunk:
        return None, frame
    if not is_tagged:
        return port.vlans[0], frame
    vlan = int.from_bytes(frame[14:16], "big") & 0xFFF
    return vlan if vlan in port.vlans else None, frame[:12] + frame[16:]


def add_tag(frame: bytes, vlan: int) -> bytes:
    """Return the frame with the tag of this VLAN."""
    return frame[:12] + TAG_TYPE + vlan.to_bytes(2, "big") + frame[12:]


class Switch:
    """A Switch forwards frames, and remembers where and when it last saw each MAC."""

    def __init__(self, network: Network) -> None:
        self.ports = network.ports
        self.config = network.config
        self.tree = Tree(network)
        self.table: dict[tuple[int, bytes], tuple[Port, float]] = {}

    def handle_frame(self, port: Port, frame: bytes, now: float) -> None:
        """Handle one Ethernet frame, which arrived on `port`."""
        destination, source = frame[:6], frame[6:12]
        if destination == BPDU_MAC:
            if self.config.spanning_tree:
                self.tree.handle_bpdu(port, frame, now)
            return
        vlan, frame = remove_tag(port, frame)
        if vlan is None:
            return
        if self.tree.learns(port, now):
            self.table[vlan, source] = (port, now)
        if not self.tree.forwards(port, now):
            return
        for out in self._ports_towards(vlan, destination):
            if out is not port and vlan in out.vlans and self.tree.forwards(out, now):
                out.send(add_tag(frame, vlan) if out.is_trunk else frame)

    def handle_timers(self, now: float) -> None:
        """Forget silent MACs, and run the timers of the tree."""
        for key, (_, seen) in list(self.table.items()):
            if now - seen >= self.config.ageing:
                del self.table[key]
        if self.config.spanning_tree:
            self.tree.handle_timers(now)

    def _ports_towards(self, vlan: int, destination: bytes) -> list[Port]:
        entry = self.table.get((vlan, destination))
        return [entry[0]] if entry else self.ports


def main() -> None:
    """Run the switch until it is stopped."""
    network = Network(sys.argv[1:])
    switch = Switch(network)
    while True:
        switch.handle_timers(time.monotonic())
        received = network.receive(TIMER_SECONDS)
        if received is not None:
            switch.handle_frame(*received, time.monotonic())


if __name__ == "__main__":
    main()
