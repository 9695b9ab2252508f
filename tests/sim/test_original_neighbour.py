"""Our router beside one that knows only the four original rules."""

from ipaddress import IPv4Network

import pytest
from scapy.layers.l2 import Ether

from lab.dissect import NRP, NRPRecord
from router.nrp.settings import NrpSettings
from tests.router.harness import BROADCAST, Harness, peer_mac

ITS_SUBNET, FAR = ("192.168.9.0", 24), "172.16.1.0/24"


class Original:
    """It sits on our port 0. It has no timers, never withdraws, and keeps its best offer."""

    def __init__(self, ours):
        self.ours, self.table, self.frames_seen = ours, {ITS_SUBNET: 0}, 0

    def send_table(self, flag, to):
        records = [NRPRecord(prefix=p, slash=s, dist=d) for (p, s), d in self.table.items()]
        self.hear(
            self.ours.send(
                0, Ether(src=peer_mac(0), dst=to) / NRP(flag=flag, mac=peer_mac(0), records=records)
            )
        )

    def hear(self, frames):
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
            self.hear(self.ours.wait(0.1))
            yield


@pytest.mark.parametrize("it_starts_last", [False, True])
def test_both_learn_and_it_is_never_taken_for_dead(it_starts_last):
    ours = Harness(nrp=NrpSettings())
    original = Original(ours)
    if it_starts_last:
        ours.wait(5)
        original.send_table(1, BROADCAST)
    assert all(ours.route("192.168.9.1") == ("eth0", 1) for _ in original.run(150))
    assert original.table == {
        ITS_SUBNET: 0,
        ("10.0.0.0", 24): 1,
        ("10.0.1.0", 24): 1,
        ("10.0.2.0", 24): 1,
    }
    assert original.frames_seen < 2 * 150


def test_our_unreachable_does_not_wrap_into_a_route_and_its_death_is_noticed():
    ours = Harness(nrp=NrpSettings())
    original = Original(ours)
    ours.offer(1, {FAR: 1})
    ours.offer(1, {FAR: 255})
    list(original.run(5))
    assert original.table["172.16.1.0", 24] == 256
    assert ours.route("172.16.1.1") is None
    ours.wait(4)
    assert ours.route("192.168.9.1") is None
