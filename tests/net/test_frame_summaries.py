"""These tests check the line that describes a frame, in `lab capture` and in reports."""

import random
import struct
import subprocess
import sys

import pytest
from scapy.contrib import ospf
from scapy.layers import inet6
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.dns import DNS, DNSQR, DNSRR, DNSRRMX
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, LLC, STP, Dot1Q, Dot3, Ether

from lab.dissect import NRP
from lab.dissect.summary import summarize

MAC = "02:00:00:00:00:01"
ETHER = Ether(src=MAC, dst="02:00:00:00:00:02")
V4 = ETHER / IP(src="10.0.0.1", dst="10.0.0.2")
V6 = ETHER / IPv6(src="fd00::1", dst="fd00::2")
TO_BGP = TCP(sport=40000, dport=179, flags="PA")
TO_DNS = UDP(sport=40000, dport=53)
QUERY = DNS(qd=DNSQR(qname="www.lab"))
OSPF = V4 / ospf.OSPF_Hdr()
OSPF3 = V6 / ospf.OSPFv3_Hdr()
RIP_RESPONSE = bytes.fromhex("02020000 00020000 0a000100 ffffff00 00000000 00000002")


def bgp(message_type, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), message_type) + body


def update(withdrawn="", path=None, announced=""):
    """Return a BGP UPDATE. Its parts are given in hex."""
    attributes = b""
    if path is not None:
        value = bytes.fromhex(path)
        attributes = bytes([0x40, 2, len(value)]) + value + bytes.fromhex("400304 0a000001")
    parts = (bytes.fromhex(withdrawn), attributes)
    counted = b"".join(struct.pack("!H", len(part)) + part for part in parts)
    return bgp(2, counted + bytes.fromhex(announced))


def response(**fields):
    return V4 / UDP(sport=53, dport=40000) / DNS(qr=1, qd=DNSQR(qname="lab"), **fields)


def dhcp(*options, **fields):
    client = BOOTP(chaddr=bytes.fromhex("020000000001"), **fields)
    return V4 / UDP(sport=68, dport=67) / client / DHCP(options=[*options, "end"])


KEEPALIVE = bgp(4)
ROUTE = update(path="0202 0000fde9 fa56ea02", announced="180a0100")

# Each row has an IP packet, and the words between its addresses and its TTL or hop limit.
CONTENTS = [
    (V4 / ICMP(type=3, code=3) / V4[IP] / TO_DNS / QUERY, "ICMP port unreachable"),
    (V4 / UDP(sport=520, dport=520) / RIP_RESPONSE, "RIP response (10.0.1.0/24 at 2)"),
    (V4 / UDP(sport=53, dport=520) / RIP_RESPONSE, "RIP response (10.0.1.0/24 at 2)"),
    (V4 / TO_BGP, "TCP 40000 > 179"),
    (V6 / TCP(sport=40000, dport=80), "TCP 40000 > 80"),
    (V6 / UDP(sport=40000, dport=9), "UDP 40000 > 9"),
    (
        OSPF / ospf.OSPF_Hello(),
        "OSPF Hello from 1.1.1.1 (area 0.0.0.0, hello 10 s, dead 40 s, sees no neighbours)",
    ),
    (
        OSPF3 / ospf.OSPFv3_DBDesc(dbdescr=7, ddseq=9),
        "OSPFv3 DB Description from 1.1.1.1 (init, more, master, seq 9, MTU 1500, 0 LSA headers)",
    ),
    (
        OSPF / ospf.OSPF_LSReq(requests=[ospf.OSPF_LSReq_Item()] * 120),
        f"OSPF LS Request from 1.1.1.1 ({'router-LSA 1.1.1.1, ' * 3}and 117 more)",
    ),
    (
        OSPF / ospf.OSPF_LSUpd(lsalist=[ospf.OSPF_External_LSA(id="10.2.0.255")]),
        "OSPF LS Update from 1.1.1.1 (external-LSA 10.2.0.0/24 seq 0x80000001)",
    ),
    (
        OSPF3 / ospf.OSPFv3_LSAck(lsaheaders=[ospf.OSPFv3_LSA_Hdr()]),
        "OSPFv3 LS Ack from 1.1.1.1 (router-LSA of 1.1.1.1)",
    ),
    (OSPF / bytes(12), "protocol 89"),
    (
        V4 / TO_BGP / ROUTE,
        "BGP UPDATE (announces 10.1.0.0/24, AS path 65001 4200000002, next hop 10.0.0.1)",
    ),
    (
        V4 / TO_BGP / update(path="0201 fde9 0102 0001 0002", announced="00 080a 100b01"),
        "BGP UPDATE (announces 0.0.0.0/0 10.0.0.0/8 11.1.0.0/16, AS path 65001 {1 2}, "
        "next hop 10.0.0.1)",
    ),
    (
        V4 / TO_BGP / update(path="", announced="00000001 180a0100"),
        "BGP UPDATE (announces 10.1.0.0/24, AS path empty, next hop 10.0.0.1)",
    ),
    (
        V4 / TO_BGP / update(withdrawn="080a" * 150),
        f"BGP UPDATE (withdraws {'10.0.0.0/8 ' * 4}and 146 more)",
    ),
    (V6 / TO_BGP / (KEEPALIVE + update()), "BGP KEEPALIVE + UPDATE (End-of-RIB)"),
    (V4 / TO_BGP / (KEEPALIVE * 50), "BGP KEEPALIVE + KEEPALIVE + KEEPALIVE + 47 more"),
    (V4 / TO_BGP / ROUTE[:30], "BGP UPDATE (first 30 of 47 bytes)"),
    (V4 / TO_BGP / (ROUTE[30:] + KEEPALIVE), "BGP continuation (17 bytes) + KEEPALIVE"),
    (V4 / TO_BGP / (KEEPALIVE + ROUTE[:5]), "BGP KEEPALIVE + start of a message (5 bytes)"),
    (V4 / TO_BGP / bgp(3, b"\4\0"), "BGP NOTIFICATION (Hold Timer Expired)"),
    (
        V4 / TO_BGP / bgp(3, b"\6\2\2\x1bc"),
        r'BGP NOTIFICATION (Cease: Administrative Shutdown, "\x1bc")',
    ),
    (V4 / TO_BGP / update(withdrawn="210a00000000"), "TCP 40000 > 179"),
    (V6 / TO_DNS / QUERY, "DNS query (www.lab A)"),
    (V4 / TCP(sport=40000, dport=53) / QUERY, "DNS query (www.lab A) over TCP"),
    (
        V4 / TO_DNS / DNS(qd=DNSQR(qname=b"\x1b[2J\n\t\x9b\x7f.lab")),
        r"DNS query (\x1b[2J\n\t\x9b\x7f.lab A)",
    ),
    (response(rcode=3), "DNS response (lab A: NXDOMAIN, no such name)"),
    (response(), "DNS response (lab A: no answer)"),
    (response(tc=1), "DNS response (lab A: truncated)"),
    (response(ns=DNSRR(type="NS", rdata="ns.lab")), "DNS response (lab A: referral to ns.lab)"),
    (
        response(an=[DNSRRMX(preference=5, exchange="mx.lab"), DNSRR(type="TXT", rdata=["a\rb"])]),
        r'DNS response (lab A: MX 5 mx.lab, TXT "a\rb")',
    ),
    (dhcp(("message-type", 1)), f"DHCP Discover (client {MAC})"),
    (
        dhcp(("message-type", 3), ("requested_addr", "10.0.0.9"), giaddr="10.0.0.1"),
        f"DHCP Request (10.0.0.9 for {MAC}, relay 10.0.0.1)",
    ),
    (dhcp(("message-type", 6), ("error_message", b"\a")), rf'DHCP NAK (client {MAC}, "\x07")'),
    (V6 / inet6.ICMPv6EchoRequest(), "ICMPv6 echo request"),
    (V6 / inet6.ICMPv6DestUnreach(code=4) / V6[IPv6] / TO_DNS, "ICMPv6 port unreachable"),
    (V6 / inet6.ICMPv6PacketTooBig(mtu=1280), "ICMPv6 packet too big (MTU 1280)"),
    (V6 / inet6.ICMPv6ND_NS(tgt="fd00::2"), "ICMPv6 neighbour solicitation (who has fd00::2?)"),
    (
        V6 / inet6.ICMPv6ND_NA(tgt="fd00::1") / inet6.ICMPv6NDOptDstLLAddr(lladdr=MAC),
        f"ICMPv6 neighbour advertisement (fd00::1 is at {MAC})",
    ),
    (
        V6 / inet6.IPv6ExtHdrHopByHop() / inet6.ICMPv6MLReport2(),
        "ICMPv6 multicast listener report",
    ),
]

LINES = [
    (
        ETHER / ARP(psrc="10.0.0.1", pdst="10.0.0.2", hwsrc=MAC),
        "ARP who has 10.0.0.2? tell 10.0.0.1",
    ),
    (ETHER / NRP(mac=MAC), "NRP keep-alive"),
    (
        ETHER / IP(src="10.0.0.1", dst="10.0.0.2", flags="MF") / TO_DNS / QUERY,
        "10.0.0.1 > 10.0.0.2 UDP 40000 > 53, ttl 64, 53 bytes, fragment at 0",
    ),
    (
        bytes(V4 / TO_DNS / QUERY)[:-3],
        "10.0.0.1 > 10.0.0.2 UDP 40000 > 53, ttl 64, 53 bytes, of which only 50 are there",
    ),
    (bytes(V4 / TO_BGP) + bytes(6), "10.0.0.1 > 10.0.0.2 TCP 40000 > 179, ttl 64, 40 bytes"),
    (
        ETHER / Dot1Q(vlan=7) / V6[IPv6] / inet6.ICMPv6EchoReply(),
        "VLAN 7: fd00::1 > fd00::2 ICMPv6 echo reply, hop limit 64, 48 bytes",
    ),
    (
        V6 / inet6.IPv6ExtHdrFragment(nh=58, offset=100) / b"\x80\0\0\0",
        "fd00::1 > fd00::2 protocol 58, hop limit 64, 52 bytes, fragment at 800",
    ),
    (bytes(V6)[:30], "ethertype 0x86dd, 30 bytes"),
    # A student's router sends this if it has the wrong byte order.
    (bytes(12) + b"\0\x08" + bytes(V4[IP]), "ethertype 0x0008, 34 bytes"),
    (
        Dot3(src=MAC, dst=MAC)
        / LLC()
        / STP(version=2, bpdutype=2, bpduflags=0x0E, rootmac=MAC, bridgemac=MAC),
        f"RSTP configuration (root 0/{MAC}, cost 0, bridge 0/{MAC}, port 0x0000, "
        "role designated, proposal)",
    ),
]

# These frames were captured from real programs, and their lines were compared with tshark's.
REAL_FRAMES = {
    "FRR's OSPF Hello": (
        "01005e000005e2e7c636bcc0080045c00044a5150000015929860a000001e000000502010030010101010000"
        "0000e2be00000000000000000000ffffff0000010201000000040a0000020a00000102020202",
        "10.0.0.1 > 224.0.0.5 OSPF Hello from 1.1.1.1 (area 0.0.0.0, hello 1 s, dead 4 s, DR "
        "10.0.0.2, BDR 10.0.0.1, sees 2.2.2.2), ttl 1, 68 bytes",
    ),
    "BIRD's OSPFv3 flush": (
        "333300000005ca98c604b54286dd6c048550005c5901fe80000000000000c898c6fffe04b542ff0200000000"
        "000000000000000000050304005c0202020200000000f1050000000000020e10400500000001020202028000"
        "0001f6a900240400271030000000fd020000000000000e1040050000000202020202800000016b2300240400"
        "271040000000fd02000100000000",
        "fe80::c898:c6ff:fe04:b542 > ff02::5 OSPFv3 LS Update from 2.2.2.2 (external-LSA "
        "fd02::/48 flushed, external-LSA fd02:1::/64 flushed), hop limit 1, 132 bytes",
    ),
    "BIRD's BGP OPEN": (
        "e2e7c636bcc0ca98c604b542080045c00069c7e3400001069ce90a0000020a000001d9e900b3cbedd6620dfc"
        "c04e8018003f145e00000101080a480594bedef2d7f8ffffffffffffffffffffffffffffffff003501045ba0"
        "0009020202021802160104000100010200400200784104fa56ea0246004700",
        "10.0.0.2 > 10.0.0.1 BGP OPEN (AS 4200000002, router ID 2.2.2.2, hold time 9 s), ttl 1,"
        " 105 bytes, DF",
    ),
    "BIRD's IPv6 UPDATE": (
        "e2e7c636bcc0ca98c604b54286dd6c069726007d0601fd000000000000000000000000000002fd0000000000"
        "00000000000000000001bdfb00b37df81eca8310e66180180040fa8700000101080a065c8556dbacc8f0ffff"
        "ffffffffffffffffffffffffffff005d0200000046900e003500020120fd0000000000000000000000000000"
        "02fe80000000000000c898c6fffe04b5420030fd020000000040fd02000100000000400101004002060201fa"
        "56ea02",
        "fd00::2 > fd00::1 BGP UPDATE (announces fd02::/48 fd02:1::/64, AS path 4200000002, "
        "next hop fd00::2), hop limit 1, 165 bytes",
    ),
    "dnsmasq's compressed answer": (
        "ca98c604b542e2e7c636bcc008004500006596604000401190250a0000010a000002003592af005114657156"
        "8580000100020000000103776562036c61620000010001c00c0005000100000000000903777777036c616200"
        "c025000100010000000000040a00005000002904d0000000000000",
        "10.0.0.1 > 10.0.0.2 DNS response (web.lab A: CNAME www.lab, 10.0.0.80), ttl 64, 101 "
        "bytes, DF",
    ),
    "dnsmasq's offer": (
        "ca98c604b542e2e7c636bcc0080045c00148f3f90000401170b70a0000010a000034004300440134157a0201"
        "0600c59a681300000000000000000a0000340a00000100000000ca98c604b542000000000000000000000000"
        "0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000"
        "0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000"
        "0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000"
        "0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000"
        "00000000000000000000000000006382536335010236040a000001330400000e103a04000007083b0400000c"
        "4e0104ffffff001c040a0000ff03040a00000106040a000001ff0000000000000000",
        "10.0.0.1 > 10.0.0.52 DHCP Offer (10.0.0.52 for ca:98:c6:04:b5:42, mask 255.255.255.0, "
        "gateway 10.0.0.1, DNS 10.0.0.1, lease 3600 s), ttl 64, 328 bytes",
    ),
    "radvd's advertisement": (
        "333300000001e2e7c636bcc086dd6005c90800583afffe80000000000000e0e7c6fffe36bcc0ff0200000000"
        "0000000000000000000186007d5f400007080000000000000000030440c0000151800000384000000000fd00"
        "00000000000000000000000000001903000000000258fd000000000000000000000000000001050100000000"
        "05dc0101e2e7c636bcc0",
        "fe80::e0e7:c6ff:fe36:bcc0 > ff02::1 ICMPv6 router advertisement (prefix fd00::/64, DNS"
        " fd00::1, MTU 1500, default router for 1800 s), hop limit 255, 128 bytes",
    ),
    "Linux's BPDU": (
        "0180c2000000b239a6241974002642420300000000811000b239a6241974000000001000b239a62419748001"
        "0000140002000200",
        "STP configuration (root 4096/b2:39:a6:24:19:74, cost 0, bridge 4096/b2:39:a6:24:19:74,"
        " port 0x8001, topology change, change acknowledged)",
    ),
    "Linux's change notification": (
        "0180c20000000a354e9b56ea000742420300000080",
        "STP topology change notification",
    ),
}


@pytest.mark.parametrize(("frame", "content"), CONTENTS, ids=[row[1][:40] for row in CONTENTS])
def test_what_an_ip_packet_carries(frame, content):
    data = bytes(frame)
    if isinstance(frame.payload, IP):
        expected = f"10.0.0.1 > 10.0.0.2 {content}, ttl 64"
    else:
        expected = f"fd00::1 > fd00::2 {content}, hop limit {frame.hlim}"
    assert summarize(data) == f"{expected}, {len(data) - 14} bytes"


@pytest.mark.parametrize(("frame", "line"), LINES, ids=[row[1][:40] for row in LINES])
def test_whole_lines(frame, line):
    assert summarize(bytes(frame)) == line


@pytest.mark.parametrize("name", REAL_FRAMES)
def test_real_frames(name):
    frame, line = REAL_FRAMES[name]
    assert summarize(bytes.fromhex(frame)) == line


@pytest.mark.parametrize("port", [53, 67, 68, 45000])
def test_random_udp_data_is_plain_udp_on_any_port(port):
    generator = random.Random(port)
    for size in range(0, 400, 2):
        frame = V4 / UDP(sport=40000, dport=port) / generator.randbytes(size)
        assert f" UDP 40000 > {port}, " in summarize(bytes(frame))


def test_a_damaged_frame_gives_one_printable_line_and_no_warning(caplog):
    generator = random.Random(1)
    frames = [bytes(frame) for frame, _ in CONTENTS + LINES]
    frames += [bytes.fromhex(frame) for frame, _ in REAL_FRAMES.values()]
    caplog.clear()
    for frame in frames * 30:
        damaged = bytearray(frame)
        for _ in range(generator.randint(1, 4)):
            byte = generator.choice([0, 0x1B, 0xC0, 0xFF, generator.randrange(256)])
            damaged[generator.randrange(12, len(frame))] = byte
        if generator.random() < 0.3:
            del damaged[generator.randrange(len(frame)) :]
        line = summarize(bytes(damaged))
        assert line.isascii(), damaged.hex()
        assert line.isprintable(), damaged.hex()
        assert 0 < len(line) < 600, damaged.hex()
    assert not caplog.records


def test_extra_layers_are_imported_silently_and_only_when_needed():
    program = f"""
import sys
from lab.dissect.summary import summarize
extra = "scapy.layers.dns", "scapy.layers.dhcp", "scapy.contrib.ospf", "scapy.contrib.bgp"
for frame in {[bytes(V4 / UDP(sport=40000, dport=45000) / b"x"), bytes(V4 / TO_BGP / ROUTE)]!r}:
    summarize(frame)
    print([name for name in extra if name in sys.modules])
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[]\n['scapy.contrib.bgp']\n", "")
