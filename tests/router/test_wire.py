"""These tests compare router/wire with Scapy, which shares no code with it."""

import struct

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import ARP
from scapy.utils import checksum as scapy_checksum

from lab.dissect import NRP, NRPRecord
from router.wire import arp, checksum, icmp, ipv4, nrp, offload
from router.wire.address import format_ip

addresses, words, octets = st.integers(0, 2**32 - 1), st.integers(0, 0xFFFF), st.integers(0, 255)
macs = st.binary(min_size=5, max_size=5).map(lambda rest: b"\x02" + rest)


@given(st.binary(max_size=200))
@example(b"")
@example(b"\0\0")
@example(b"\xff\xff")
def test_checksum(data):
    assert checksum.checksum(data) == scapy_checksum(data)


def test_the_example_of_rfc_1624_section_4():
    assert checksum.update_checksum(0xDD2F, 0x5555, 0x3285) == 0x0000


def test_an_updated_checksum_equals_a_recomputed_one_for_every_value():
    header = bytearray(bytes(IP(src="10.0.0.1", dst="10.0.0.2", ttl=9)))
    for ident in range(0x10000):
        header[4:6], header[8], header[10:12] = ident.to_bytes(2, "big"), 9, b"\0\0"
        before = bytes(header[:10]) + scapy_checksum(bytes(header)).to_bytes(2, "big") + header[12:]
        header[8] = 8
        assert ipv4.decrement_ttl(before)[8:12] == b"\x08\0" + scapy_checksum(
            bytes(header)
        ).to_bytes(2, "big")


@given(addresses, addresses, octets, st.binary(max_size=60), words, octets)
def test_ipv4(source, destination, protocol, body, ident, tos):
    expected = bytes(
        IP(
            src=format_ip(source),
            dst=format_ip(destination),
            proto=protocol,
            id=ident,
            tos=tos,
            ttl=64,
        )
        / body
    )
    assert ipv4.build(source, destination, protocol, body, ident, tos) == expected
    assert ipv4.validate(expected + b"padding") == (expected, 64, source, destination)


@given(st.sampled_from([1, 2]), macs, addresses, macs, addresses)
def test_arp(operation, sender_mac, sender, target_mac, target):
    message = arp.ArpMessage(operation, sender_mac, sender, target_mac, target)
    expected = bytes(
        ARP(
            op=operation,
            hwsrc=sender_mac.hex(":"),
            psrc=format_ip(sender),
            hwdst=target_mac.hex(":"),
            pdst=format_ip(target),
        )
    )
    assert arp.build(message) == expected
    assert arp.parse(expected + bytes(18)) == message


@given(words, words, st.binary(max_size=99))
def test_icmp(ident, sequence, data):
    request = bytes(ICMP(type=8, id=ident, seq=sequence) / data)
    assert icmp.echo_request(ident, sequence, data) == request
    assert icmp.echo_reply(request) == bytes(ICMP(type=0, id=ident, seq=sequence) / data)
    assert icmp.error(icmp.IcmpError.FRAGMENTATION_NEEDED, data, ident) == bytes(
        ICMP(type=3, code=4, nexthopmtu=ident) / data
    )


@given(st.booleans(), macs, st.lists(st.tuples(addresses, words, words), max_size=12))
def test_nrp(new, mac, records):
    expected = bytes(
        NRP(
            flag=int(new),
            mac=mac.hex(":"),
            records=[NRPRecord(prefix=format_ip(p), slash=s, dist=d) for p, s, d in records],
        )
    )
    assert nrp.build(nrp.NrpMessage(new, mac, records)) == expected
    assert nrp.parse(expected + b"\x01" * 16) == nrp.NrpMessage(new, mac, records)


def test_nrp_byte_for_byte():
    frame = nrp.build(nrp.NrpMessage(True, bytes.fromhex("020000000001"), [(0x0A000100, 24, 3)]))
    assert frame.hex() == "0101020000000001" + "0a00010000180003" + "00" * 32


@pytest.mark.parametrize("size", [1000, 2500])
def test_a_super_frame_is_split_as_a_sender_would_have(size):
    data, ends = bytes(range(250)) * (size // 250), {"src": "10.0.0.2", "dst": "10.0.1.2"}
    whole = bytes(IP(id=7, **ends) / TCP(seq=2**32 - 5, flags="FPAC", chksum=0) / data)
    pieces = list(
        offload.segment_and_checksum(whole, struct.pack("=BBHHHH", 1, 1, 54, 1000, 34, 16))
    )
    flags = ["FPAC"] if size == 1000 else ["AC", "A", "FPA"]
    assert pieces == [
        bytes(
            IP(id=7 + n, **ends)
            / TCP(seq=(1000 * n - 5) % 2**32, flags=f)
            / data[1000 * n :][:1000]
        )
        for n, f in enumerate(flags)
    ]


def test_a_pending_checksum_is_finished():
    correct = IP(src="10.0.0.2", dst="10.0.1.2") / UDP(sport=1, dport=2) / b"odd"
    pending = correct.copy()
    pending[UDP].chksum = (
        scapy_checksum(bytes(correct)[12:20] + struct.pack("!HH", 17, 11)) ^ 0xFFFF
    )
    assert list(
        offload.segment_and_checksum(bytes(pending), struct.pack("=BBHHHH", 1, 0, 0, 0, 34, 6))
    ) == [bytes(correct)]
