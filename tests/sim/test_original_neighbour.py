"""These tests give the builtin router a neighbour that follows only NRP's original rules."""

from ipaddress import IPv4Network

import pytest
from scapy.layers.l2 import Ether

from lab.dissect import NRP, NRPRecord
from router.nrp.settings import NrpSettings
from tests.router.harness import BROADCAST, Harness, peer_mac

LEGACY_SUBNET = ("192.168.9.0", 24)
FAR_SUBNET = "172.16.1.0/24"


class LegacyNeighbour:
    """This neighbour on port 0 has no timers, never withdraws a route, and keeps its best offer."""

    def __init__(self, builtin):
        self.builtin, self.table, self.frames_seen = builtin, {LEGACY_SUBNET: 0}, 0

    def send_table(self, flag, to):
        records = [NRPRecord(prefix=p, slash=s, dist=d) for (p, s), d in self.table.items()]
        self.receive(
            self.builtin.send(
                0, Ether(src=peer_mac(0), dst=to) / NRP(flag=flag, mac=peer_mac(0), records=records)
            )
        )

    def receive(self, frames):
        for frame in (frame for frame in frames if frame.sniffed_on == "eth0"):
            self.frames_seen += 1
            assert (len(frame.original) - 14) % 8 == 0
            for record in frame[NRP].records:
                IPv4Network((record.prefix, record.slash))
                key, distance = (record.prefix, record.slash), (record.dist + 1) % 65536
                self.table[key] = min(distance, self.table.get(key, distance))
            if frame[NRP].flag == 1:
                self.send_table(0, frame[NRP].mac)

    def run(self, seconds):
        for _ in range(seconds * 10):
            self.receive(self.builtin.wait(0.1))
            yield


@pytest.mark.parametrize("legacy_starts_last", [False, True])
def test_both_learn_routes_and_the_legacy_router_is_never_declared_dead(legacy_starts_last):
    builtin = Harness(nrp=NrpSettings())
    legacy = LegacyNeighbour(builtin)
    if legacy_starts_last:
        builtin.wait(5)
        legacy.send_table(1, BROADCAST)
    assert all(builtin.route("192.168.9.1") == ("eth0", 1) for _ in legacy.run(150))
    assert legacy.table == {
        LEGACY_SUBNET: 0,
        ("10.0.0.0", 24): 1,
        ("10.0.1.0", 24): 1,
        ("10.0.2.0", 24): 1,
    }
    assert legacy.frames_seen < 2 * 150


def test_an_unreachable_distance_does_not_wrap_and_a_dead_legacy_router_is_noticed():
    builtin = Harness(nrp=NrpSettings())
    legacy = LegacyNeighbour(builtin)
    builtin.offer(1, {FAR_SUBNET: 1})
    builtin.offer(1, {FAR_SUBNET: 255})
    list(legacy.run(5))
    assert legacy.table["172.16.1.0", 24] == 256
    assert builtin.route("172.16.1.1") is None
    builtin.wait(4)
    assert builtin.route("192.168.9.1") is None
