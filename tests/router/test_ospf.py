"""These tests play an OSPF neighbour of one router. Scapy builds and reads the packets."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.contrib.ospf import (
    OSPF_DBDesc,
    OSPF_External_LSA,
    OSPF_Hdr,
    OSPF_Hello,
    OSPF_Link,
    OSPF_LSA_Hdr,
    OSPF_LSAck,
    OSPF_LSReq,
    OSPF_LSUpd,
    OSPF_Router_LSA,
    OSPF_SummaryASBR_LSA,
    OSPF_SummaryIP_LSA,
)
from scapy.layers.inet import IP

from router.ospf.entry import OSPF
from router.ospf.settings import OspfSettings
from router.wire import lsa
from tests.router import fuzzing
from tests.router.harness import Harness

US, PEER = "10.0.0.1", "10.0.0.2"
FIRST = 0x80000001


def packet(body, source=PEER, **header):
    ip = IP(src=source, dst="224.0.0.5", ttl=1, proto=89)
    return ip / OSPF_Hdr(**{"src": source, **header}) / body


def hello(**fields):
    return OSPF_Hello(**{"mask": "255.255.255.0", "options": "E", "neighbors": [US], **fields})


def bodies(frames, layer, port="eth0"):
    return [f[layer] for f in frames if f.sniffed_on == port and layer in f]


def peers_lsa(seq=FIRST, flags="B+E"):
    links = [
        OSPF_Link(id=US, data=PEER, type=1, metric=5),
        OSPF_Link(id="10.9.0.0", data="255.255.0.0", type=3, metric=7),
    ]
    return OSPF_Router_LSA(id=PEER, adrouter=PEER, seq=seq, flags=flags, linklist=links)


def external(network, mask="255.255.255.0", **fields):
    return OSPF_External_LSA(**{"id": network, "mask": mask, "adrouter": PEER, **fields})


class Ospf(Harness):
    """This router has the RFC's timers, and port 0 is a point-to-point link to the test."""

    def __init__(self, **changes):
        super().__init__(protocols=[(OSPF, replace(OspfSettings(), **changes))])
        self.ports[0].point_to_point = True
        for up in (False, True):
            self.router.set_carrier(self.ports[0], up, 0)

    def tell(self, body, **header):
        return self.send(0, packet(body, **header), to="01:00:5e:00:00:05") + self.wait(0.3)

    def update(self, *lsas):
        return self.tell(OSPF_LSUpd(lsalist=list(lsas)))

    def adjacent(self):
        self.tell(hello())
        self.tell(OSPF_DBDesc(dbdescr="I+M+MS", ddseq=7, options="E"))
        self.tell(OSPF_DBDesc(dbdescr="MS", ddseq=8, options="E"))
        self.update(peers_lsa())
        self.wait(5)
        assert self.state() == "Full"
        return self

    def report(self):
        return self.router.routing.database(self.now)

    def state(self):
        return next((n["state"] for n in self.report()["interfaces"][0]["neighbours"]), "Down")

    def log(self):
        return "\n".join(self.router.output.take_log())


def test_alone_it_sends_hellos_with_the_timers_of_the_rfc():
    frames = [frame for frame in Ospf().wait(25) if frame.sniffed_on == "eth1"]
    assert len(frames) == 3
    frame = frames[0]
    assert (frame.dst, frame[IP].dst, frame[IP].ttl) == ("01:00:5e:00:00:05", "224.0.0.5", 1)
    assert (frame[OSPF_Hdr].src, frame[OSPF_Hdr].area) == (US, "0.0.0.0")
    assert (frame.hellointerval, frame.deadinterval, frame.prio) == (10, 40, 1)
    rebuilt = frame[OSPF_Hdr].copy()
    del rebuilt.chksum
    assert bytes(rebuilt) == bytes(frame[OSPF_Hdr])


def test_a_slave_goes_through_every_state_and_asks_for_what_it_lacks():
    h = Ospf()
    assert bodies(h.tell(hello(neighbors=[])), OSPF_Hello)[-1].neighbors == [PEER]
    assert h.state() == "Init"
    (claim,) = bodies(h.tell(hello()), OSPF_DBDesc)
    assert (h.state(), claim.dbdescr, claim.mtu) == ("ExStart", "I+M+MS", 1500)
    (answer,) = bodies(h.tell(OSPF_DBDesc(dbdescr="I+M+MS", ddseq=7)), OSPF_DBDesc)
    assert (h.state(), answer.ddseq, int(answer.dbdescr)) == ("Exchange", 7, 0)
    assert [header.adrouter for header in answer.lsaheaders] == [US]
    last = OSPF_DBDesc(dbdescr="MS", ddseq=8, lsaheaders=[OSPF_LSA_Hdr(bytes(peers_lsa())[:20])])
    (request,) = bodies(h.tell(last), OSPF_LSReq)
    assert (h.state(), [item.adrouter for item in request.requests]) == ("Loading", [PEER])
    assert [d.ddseq for d in bodies(h.tell(last), OSPF_DBDesc)] == [8]  # It answers a duplicate.
    assert len(bodies(h.wait(5), OSPF_LSReq)) == 1
    assert bodies(h.update(peers_lsa()), OSPF_LSAck)
    assert (h.state(), h.wait(5) and h.route("10.9.1.1")) == ("Full", ("eth0", 8))
    h.tell(OSPF_DBDesc(dbdescr="MS", ddseq=99))
    assert (h.state(), h.route("10.9.1.1")) == ("ExStart", None)


def test_an_lsa_is_sent_again_until_it_is_acknowledged_and_has_a_right_checksum():
    h = Ospf().adjacent()
    first, second = (update.lsalist[0] for update in bodies(h.wait(10), OSPF_LSUpd))
    assert (first.seq, second.seq, second.age - first.age) == (FIRST + 1, FIRST + 1, 5)
    rebuilt = second.copy()
    del rebuilt.chksum
    assert bytes(rebuilt) == bytes(second)
    h.tell(OSPF_LSAck(lsaheaders=[OSPF_LSA_Hdr(bytes(second)[:20])]))
    assert bodies(h.wait(15), OSPF_LSUpd) == []


def test_an_instance_that_comes_too_soon_is_ignored_and_an_old_one_is_answered():
    h = Ospf().adjacent()
    assert bodies(h.update(peers_lsa(FIRST + 5)), OSPF_LSAck)
    assert not bodies(h.update(peers_lsa(FIRST + 6)), OSPF_LSAck)
    (answer,) = bodies(h.update(peers_lsa(FIRST + 1)), OSPF_LSUpd)
    assert answer.lsalist[0].seq == FIRST + 5


def test_its_own_lsas_from_before_a_restart_are_replaced_or_flushed():
    h = Ospf().adjacent()
    old = OSPF_Router_LSA(id=US, adrouter=US, seq=FIRST + 50, linklist=[])
    frames = h.update(old, external("9.9.9.0", adrouter=US)) + h.wait(5)
    sent = {
        (each.id, each.seq, each.age == 3600)
        for u in bodies(frames, OSPF_LSUpd)
        for each in u.lsalist
    }
    assert sent == {(US, FIRST + 51, False), ("9.9.9.0", FIRST, True)}


def test_after_a_flushed_copy_of_its_own_lsa_it_uses_a_higher_number():
    h = Ospf().adjacent()
    flushed = OSPF_Router_LSA(id=US, adrouter=US, seq=FIRST + 50, age=3600, linklist=[])
    frames = h.update(flushed) + h.wait(5)
    assert {each.seq for u in bodies(frames, OSPF_LSUpd) for each in u.lsalist} == {FIRST + 51}


def test_another_router_with_the_same_id_is_named_in_the_log():
    h = Ospf(min_interval=0.1).adjacent()
    for number in range(1, 25):
        h.update(OSPF_Router_LSA(id=US, adrouter=US, seq=FIRST + 10 * number, linklist=[]))
    assert h.log().count("who else has the ID 10.0.0.1") == 1


def test_a_forwarding_address_on_an_expensive_link_is_reached_by_the_cheapest_path():
    h = Ospf()
    h.ports[1].cost = 100
    h.adjacent()
    peer = peers_lsa(FIRST + 1)
    peer.linklist.append(OSPF_Link(id="10.0.1.0", data="255.255.255.0", type=3, metric=1))
    h.update(peer, external("20.0.5.0", metric=3, fwdaddr="10.0.1.9"))
    assert h.route("20.0.5.1") == ("eth0", 5)


def test_each_refused_sender_is_logged_once_and_again_after_a_repair():
    h = Ospf()
    for _ in range(2):
        for _ in range(3):
            h.tell(hello(hellointerval=1))
            h.tell(hello(), source="10.9.9.2")
        h.tell(hello())
    log = h.log()
    assert log.count("has the hello interval 1") == 2
    assert log.count("10.9.9.2 on eth0 is outside 10.0.0.0/24") == 1


def test_external_and_inter_area_routes_follow_the_preferences_of_the_rfc():
    h = Ospf().adjacent()
    far = "7.7.7.7"
    h.update(
        external("20.0.1.0", ebit=1, metric=20),
        external("20.0.2.0", ebit=0, metric=20),
        external("20.0.3.0", ebit=1, metric=1),
        external("20.0.3.0", ebit=0, metric=500, adrouter=far),
        external("20.0.4.0", metric=0xFFFFFF),
        external("20.0.5.0", metric=3, fwdaddr="10.0.1.9"),
        external("20.0.6.0", metric=3, fwdaddr="10.9.0.9"),
        external("20.0.7.0", metric=3, fwdaddr="99.0.0.1"),
        external("20.0.8.0", adrouter="8.8.8.8"),
        external("10.9.0.0", mask="255.255.0.0", metric=1),
        OSPF_SummaryASBR_LSA(id=far, adrouter=PEER, metric=10),
        OSPF_SummaryIP_LSA(id="20.0.9.0", adrouter=PEER, metric=30),
    )
    assert [h.route(f"20.0.{n}.1") for n in range(1, 10)] == [
        ("eth0", 20),
        ("eth0", 21),
        ("eth0", 511),
        None,
        ("eth1", 4),
        ("eth0", 11),
        None,
        None,
        ("eth0", 31),
    ]
    assert h.route("10.9.0.1") == ("eth0", 8)
    h.wait(1)
    h.update(peers_lsa(FIRST + 1, flags=0))
    assert [h.route(f"20.0.{n}.1") for n in range(1, 10)] == [None] * 9


@pytest.mark.parametrize(
    ("body", "header", "says"),
    [
        (hello(hellointerval=1), {}, "has the hello interval 1, but ours is 10"),
        (hello(deadinterval=4), {}, "has the dead interval 4, but ours is 40"),
        (hello(options=0), {}, "is in a stub area"),
        (hello(router=PEER), {}, "takes the link for a broadcast link"),
        (hello(), {"area": "0.0.0.5"}, "is in area 5, but we are in area 0"),
        (hello(), {"area": "1.1.1.1"}, "is in area 1.1.1.1, but"),
        (hello(), {"authtype": 1}, "uses authentication"),
        (hello(), {"src": US}, "has the same router ID"),
    ],
)
def test_a_neighbour_with_other_settings_is_refused_and_the_log_says_why_once(body, header, says):
    h = Ospf()
    for _ in range(3):
        h.tell(body, **header)
    assert (h.state(), h.drops("ROUTING_MISMATCH")) == ("Down", 3)
    assert h.log().count(f"10.0.0.2 on eth0 {says}") == 1


def test_a_damaged_lsa_does_not_spoil_the_others_in_its_packet():
    h = Ospf().adjacent()
    h.update(external("20.0.1.0", chksum=1), external("20.0.2.0"))
    assert (h.route("20.0.1.1"), h.drops("BAD_ROUTING_MESSAGE")) == (None, 1)
    assert h.route("20.0.2.1")


def test_neither_many_lsas_nor_large_ones_nor_many_neighbours_are_kept():
    h = Ospf(max_lsas=20, max_neighbours=3).adjacent()
    links = [OSPF_Link(id=f"30.0.{n}.0") for n in range(100)]
    for n in range(10):
        h.update(OSPF_Router_LSA(id=f"9.0.0.{n}", adrouter=f"9.0.0.{n}", linklist=links))
    assert len(h.report()["lsas"]) == 2 + 4
    h.update(*(external(f"20.0.{n}.0") for n in range(30)))
    assert len(h.report()["lsas"]) <= 20
    for n in range(3, 30):
        h.tell(hello(neighbors=[]), source=f"10.0.0.{n}")
    assert len(h.report()["interfaces"][0]["neighbours"]) == 3
    assert (h.state(), h.route("10.9.0.1")) == ("Full", ("eth0", 8))


def test_a_new_address_restarts_the_interface():
    h = Ospf().adjacent()
    (old,) = h.ports[0].addresses
    h.router.set_addresses(h.ports[0], (old._replace(ip=old.ip + 8),), h.now)
    frames = h.wait(10)
    assert (h.state(), h.route("10.9.0.1")) == ("Down", None)
    assert {f[IP].src for f in frames if f.sniffed_on == "eth0"} == {"10.0.0.9"}


@pytest.mark.parametrize(
    ("first", "second", "newer"),
    [
        ({"sequence": 1}, {"sequence": -5}, True),
        ({"checksum": 9}, {"checksum": 8, "age": 3600}, True),
        ({"age": 3600}, {"age": 3599}, True),
        ({"age": 0}, {"age": 901}, True),
        ({"age": 0}, {"age": 900}, False),
    ],
)
def test_which_instance_is_newer(first, second, newer):
    base = lsa.LsaHeader(0, 0, 1, 0, 0, 0, 0, 20)
    a, b = base._replace(**first), base._replace(**second)
    assert (a.is_newer_than(b), b.is_newer_than(a)) == (newer, False)


@settings(max_examples=1000)
@given(
    st.lists(st.sampled_from(fuzzing.ospf_seeds()), min_size=1, max_size=8),
    st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 2, 5, 20, 128, 255])), max_size=6
    ),
)
def test_no_damaged_packet_crashes_it_or_makes_it_send_a_bad_one(seeds, damage):
    script = bytearray(b"".join(seeds))
    for at, value in damage:
        script[at % len(script)] = value
    assert fuzzing.run_ospf(bytes(script)) > 0


def test_the_fuzzers_seeds_reach_the_routes():
    assert fuzzing.run_ospf(b"".join(fuzzing.ospf_seeds())) > fuzzing.run_ospf(b"")
