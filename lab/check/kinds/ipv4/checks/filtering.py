"""These checks send frames that the router must not forward."""

from scapy.utils import checksum

from lab.check.definition import check
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import (
    expect_dropped,
    expect_forwarded,
    expiring_ttls,
    is_arp_request_on,
)
from lab.check.kinds.ipv4.layout import with_field
from lab.check.kinds.ipv4.neighbour import BROADCAST

_TYPE_EXPERIMENTAL = b"\x88\xb5"
"""This EtherType is reserved for experiments."""


@check("`man 7 packet`, PACKET_OTHERHOST")
def foreign_mac(bench: Bench) -> None:
    """The router ignores a frame that is for another MAC address."""
    a, b, _ = bench.three_neighbours()
    last_byte = int(a.router_mac[-2:], 16)
    one_bit_off = f"{a.router_mac[:-2]}{last_byte ^ 0x80:02x}"
    cause = (
        "a raw socket receives every frame, so compare all six bytes of the destination MAC "
        "with the MAC of the ingress interface"
    )
    for mac in (one_bit_off, b.router_mac):
        packet = bench.simple_packet(a, b)
        what = f"a frame for another MAC, {mac}"
        expect_dropped(bench, packet, what, cause, a.frame(packet, to=mac))


def _with_header_field(packet: bytes, field: slice, value: bytes) -> bytes:
    """Return the packet with a new value in one field, and with a checksum that is valid for it."""
    packet = with_field(packet, field, value)
    packet = with_field(packet, layout.CHECKSUM_IN_IP, bytes(2))
    header = packet[: layout.ip_header_length(packet[layout.VERSION_IHL_IN_IP])]
    return with_field(packet, layout.CHECKSUM_IN_IP, checksum(header).to_bytes(2, "big"))


@check("RFC 1812 5.2.2")
def bad_header(bench: Bench) -> None:
    """The router drops a packet with a wrong version, header length or total length."""
    a, b, _ = bench.three_neighbours()
    cause = (
        "check that the version is 4, that the IHL is at least 5, "
        "and that the total length covers the header and fits in the frame"
    )
    version_and_ihl = slice(0, 1)
    for what, field, value in (
        ("version 6", version_and_ihl, b"\x65"),
        ("IHL 4", version_and_ihl, b"\x44"),
        ("a total length that is longer than the frame", layout.LENGTH_IN_IP, b"\x01\x00"),
        ("total length 19", layout.LENGTH_IN_IP, b"\x00\x13"),
    ):
        packet = bench.simple_packet(a, b)
        ethernet_header = bytes(a.frame(packet))[: layout.ETH_HEADER_SIZE]
        frame = ethernet_header + _with_header_field(bytes(packet), field, value)
        expect_dropped(bench, packet, f"a packet with {what}", cause, frame)


@check("RFC 1812 5.2.2")
def short_frames(bench: Bench) -> None:
    """The router keeps working after truncated frames, and ignores other protocols."""
    a, b, _ = bench.three_neighbours()
    for whole in (a.frame(bench.ping(a.ip, a.router_ip)), a.arp_request(a.router_ip)):
        # Each size is less than the 42 bytes that the headers of a ping or an ARP frame need.
        for size in (14, 15, 24, 33, 35, 41):
            bench.send(a, bytes(whole)[:size], "truncated")
    packet = bench.simple_packet(a, b)
    frame = with_field(bytes(a.frame(packet)), layout.ETH_TYPE, _TYPE_EXPERIMENTAL)
    cause = "look at the EtherType before you read the rest of a frame"
    expect_dropped(bench, packet, "a frame with an unknown EtherType", cause, frame)


@check("RFC 1812 5.3.4 and 5.3.5")
def broadcasts(bench: Bench) -> None:
    """The router does not forward a broadcast or a multicast."""
    a, b, c = bench.three_neighbours()
    bench.add_route("0.0.0.0/0", c)
    cause = "forward only unicast packets that arrived in unicast frames, even if a route matches"
    packet = bench.simple_packet(a, b)
    what = "a packet that arrived as an Ethernet broadcast"
    expect_dropped(bench, packet, what, cause, a.frame(packet, to=BROADCAST))
    for address in ("255.255.255.255", "239.1.2.3", str(b.subnet.broadcast_address)):
        expect_dropped(bench, bench.simple_packet(a, address), f"a packet for {address}", cause)

    is_request = is_arp_request_on(b)
    subnet_broadcast = b.subnet.broadcast_address.packed
    bench.expect_nothing(
        "an ARP request for a broadcast address",
        lambda frame: is_request(frame) and frame.data[layout.ARP_TARGET_IP] == subnet_broadcast,
        cause,
    )


@check("RFC 1812 5.3.7")
def martians(bench: Bench) -> None:
    """The router does not forward a packet from or to an address that no host can have."""
    a, b, c = bench.three_neighbours()
    bench.add_route("0.0.0.0/0", c)
    expect_forwarded(bench, a, b)
    cause = (
        "drop a packet whose source is 0.0.0.0, loopback, multicast or broadcast, "
        "or whose destination is loopback"
    )
    for source in ("127.0.0.1", "0.0.0.0", "224.0.0.9", "255.255.255.255"):
        expect_dropped(bench, bench.simple_packet(source, b), f"a packet from {source}", cause)
    expect_dropped(bench, bench.simple_packet(a, "127.1.2.3"), "a packet for 127.1.2.3", cause)


@check("RFC 1812 5.3.1")
def ttl_expiry(bench: Bench) -> None:
    """The router does not forward a packet whose TTL expires."""
    a, b, _ = bench.three_neighbours()
    cause = "do not forward a packet that arrives with a TTL of 1 or 0"
    for ttl in expiring_ttls(bench):
        packet = bench.simple_packet(a, b, ttl=ttl)
        expect_dropped(bench, packet, f"a packet with a TTL of {ttl}", cause)


@check("RFC 1812 5.2.3")
def own_address(bench: Bench) -> None:
    """The router does not forward a packet for one of its own addresses."""
    a, b, c = bench.three_neighbours()
    cause = "before the lookup, compare the destination with the address of every interface"
    # Without these routes, a router that tries to forward the packet would find no MAC for the next
    # hop. It would send nothing, and so it would pass.
    for neighbour in (b, c):
        bench.add_route(f"{neighbour.router_ip}/32", neighbour)
    for address in (b.router_ip, c.router_ip):
        what = f"a packet for its own address {address}"
        expect_dropped(bench, bench.udp(a, address), what, cause)


@check("RFC 1812 5.2.4.3")
def no_route(bench: Bench) -> None:
    """The router drops a packet that matches no route, and keeps working."""
    packet = bench.simple_packet(bench.neighbours[0], bench.address_in(bench.unused_network()))
    cause = "if the lookup finds no route, drop the packet"
    expect_dropped(bench, packet, "a packet that matches no route", cause)
