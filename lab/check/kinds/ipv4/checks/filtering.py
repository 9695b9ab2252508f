"""What must not be forwarded."""

from scapy.utils import checksum

from lab.check.definition import check
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import (
    expect_dropped,
    expect_forwarded,
    expiring_ttls,
    is_arp_request_on,
)
from lab.check.kinds.ipv4.neighbour import BROADCAST


@check("`man 7 packet`, PACKET_OTHERHOST")
def foreign_mac(bench: Bench) -> None:
    """Ignores a frame that is for another MAC address."""
    a, b, _ = bench.three_neighbours()
    almost = f"{a.router_mac[:-2]}{int(a.router_mac[-2:], 16) ^ 0x80:02x}"
    for mac in (almost, b.router_mac):
        packet = bench.simple_packet(a, b)
        expect_dropped(
            bench,
            packet,
            f"a frame for another MAC, {mac}",
            "a raw socket sees every frame; compare all six bytes with the receiving "
            "interface's MAC",
            a.frame(packet, to=mac),
        )


@check("RFC 1812 5.2.2")
def bad_header(bench: Bench) -> None:
    """Drops a packet with a wrong version, header length or total length."""
    a, b, _ = bench.three_neighbours()
    cause = (
        "check that the version is 4, IHL is at least 5, "
        "and the total length covers the header and fits the frame"
    )
    for what, at, value in (
        ("version 6", 0, b"\x65"),
        ("IHL 4", 0, b"\x44"),
        ("a total length beyond the frame", 2, b"\x01\x00"),
        ("total length 19", 2, b"\x00\x13"),
    ):
        packet = bench.simple_packet(a, b)
        data = bytearray(bytes(packet))
        data[at : at + len(value)], data[10:12] = value, b"\0\0"
        data[10:12] = checksum(bytes(data[: (data[0] & 15) * 4])).to_bytes(2, "big")
        expect_dropped(
            bench, packet, f"a packet with {what}", cause, bytes(a.frame(packet))[:14] + data
        )


@check("RFC 1812 5.2.2")
def short_frames(bench: Bench) -> None:
    """Survives frames that are cut short, and other protocols."""
    a, b, _ = bench.three_neighbours()
    for whole in (a.frame(bench.ping(a.ip, a.router_ip)), a.arp_request(a.router_ip)):
        for size in (14, 15, 24, 33, 35, 41):
            bench.send(a, bytes(whole)[:size], "cut short")
    packet = bench.simple_packet(a, b)
    frame = bytes(a.frame(packet))
    expect_dropped(
        bench,
        packet,
        "a frame of another ethertype",
        "look at the ethertype first",
        frame[:12] + b"\x88\xb5" + frame[14:],
    )


@check("RFC 1812 5.3.4 and 5.3.5")
def broadcasts(bench: Bench) -> None:
    """Forwards no broadcast or multicast."""
    a, b, c = bench.three_neighbours()
    bench.add_route("0.0.0.0/0", c)
    cause = "only unicast packets that came in unicast frames are forwarded, whatever route matches"
    packet = bench.simple_packet(a, b)
    expect_dropped(
        bench,
        packet,
        "a packet that came as an Ethernet broadcast",
        cause,
        a.frame(packet, to=BROADCAST),
    )
    for address in ("255.255.255.255", "239.1.2.3", str(b.subnet.broadcast_address)):
        expect_dropped(bench, bench.simple_packet(a, address), f"a packet for {address}", cause)
    directed = b.subnet.broadcast_address.packed
    bench.expect_nothing(
        "an ARP request for a broadcast address",
        lambda frame: is_arp_request_on(b)(frame) and frame.data[38:42] == directed,
        cause,
    )


@check("RFC 1812 5.3.7")
def martians(bench: Bench) -> None:
    """Forwards nothing from or to an address that no host can have."""
    a, b, c = bench.three_neighbours()
    bench.add_route("0.0.0.0/0", c)
    expect_forwarded(bench, a, b)
    cause = (
        "drop sources that are 0.0.0.0, loopback, multicast or broadcast, and loopback destinations"
    )
    for source in ("127.0.0.1", "0.0.0.0", "224.0.0.9", "255.255.255.255"):
        expect_dropped(bench, bench.simple_packet(source, b), f"a packet from {source}", cause)
    expect_dropped(bench, bench.simple_packet(a, "127.1.2.3"), "a packet for 127.1.2.3", cause)


@check("RFC 1812 5.3.1")
def ttl_expiry(bench: Bench) -> None:
    """Forwards no packet whose TTL runs out."""
    a, b, _ = bench.three_neighbours()
    cause = "a packet that arrives with a TTL of 1 or 0 goes no further"
    for ttl in expiring_ttls(bench):
        expect_dropped(
            bench, bench.simple_packet(a, b, ttl=ttl), f"a packet with a TTL of {ttl}", cause
        )


@check("RFC 1812 5.2.3")
def own_address(bench: Bench) -> None:
    """Forwards no packet for one of its own addresses."""
    a, b, c = bench.three_neighbours()
    cause = "compare the destination with the address of every interface, before the lookup"
    # Or a router that forwards it would be saved by finding no MAC for the next hop.
    for n in (b, c):
        bench.add_route(f"{n.router_ip}/32", n)
    for n in (b, c):
        what = f"a packet for its own address {n.router_ip}"
        expect_dropped(bench, bench.udp(a, n.router_ip), what, cause)


@check("RFC 1812 5.2.4.3")
def no_route(bench: Bench) -> None:
    """Forwards no packet that matches no route, and goes on working."""
    packet = bench.simple_packet(bench.neighbours[0], bench.address_in(bench.unused_network()))
    cause = "a lookup can find nothing, and then the packet is dropped"
    expect_dropped(bench, packet, "a packet that matches no route", cause)
