"""This module describes a frame in one line, for `lab capture` and for the checker's reports.

It reads the layers from Ethernet up to TCP and UDP. The table in protocols.py has the functions
that describe what those layers carry. If a layer cannot be read, the line is that of the layer
below it: a damaged DNS query is shown as UDP, and a damaged IPv6 header as its ethertype.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from scapy.config import conf
from scapy.error import log_runtime
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import (
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
)
from scapy.layers.l2 import ARP, LLC, Ether
from scapy.packet import Packet, Padding

from lab.dissect import NRP
from lab.dissect.message import require
from lab.dissect.protocols import PROTOCOLS, LowerLayer

_ETHERNET_HEADER_SIZE = 14
_ETHERTYPE = slice(12, 14)
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")  # These are IEEE 802.1Q and 802.1ad.
_COURSE_VLAN_TYPE = b"\x82\x00"  # Linux leaves such a tag in the frame, so the course RL uses it.
_PAYLOAD_NAMES = {b"\x08\x00": "IPv4", b"\x08\x06": "ARP"}
_VLAN_TAG_SIZE = 4
_VLAN_TCI = slice(14, 16)  # This is the tag control information. Its low 12 bits are the VLAN id.
_VLAN_ID_MASK = 0xFFF
_ARP_REQUEST = 1
_ARP_REPLY = 2
_FRAGMENT_OFFSET_UNIT = 8
_IPV6_HEADER_SIZE = 40
_IPV6_EXTENSIONS = (IPv6ExtHdrHopByHop, IPv6ExtHdrRouting, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment)
# Scapy stops after these layers. What they carry is left to the table of protocols.
_LAST_LAYERS: Any = (TCP, UDP, LLC)
_MAX_LIST_ITEMS = 2000
# The key is the ICMP type and the code.
_ICMP_NAMES = {
    (0, 0): "echo reply",
    (8, 0): "echo request",
    (3, 0): "net unreachable",
    (3, 1): "host unreachable",
    (3, 2): "protocol unreachable",
    (3, 3): "port unreachable",
    (3, 4): "fragmentation needed",
    (3, 13): "prohibited",
    (11, 0): "time exceeded",
    (11, 1): "reassembly time exceeded",
}


def icmp_name(icmp_type: int, code: int) -> str:
    return _ICMP_NAMES.get((icmp_type, code), f"type {icmp_type} code {code}")


def summarize(data: bytes) -> str:
    """Describe an Ethernet frame in one line. This never raises, whatever the bytes are."""
    if len(data) < _ETHERNET_HEADER_SIZE:
        return f"{len(data)} bytes, too short for Ethernet"
    tags = ""
    while data[_ETHERTYPE] in _VLAN_TYPES and len(data) >= _ETHERNET_HEADER_SIZE + _VLAN_TAG_SIZE:
        vlan_id = int.from_bytes(data[_VLAN_TCI], "big") & _VLAN_ID_MASK
        tags += f"VLAN {vlan_id}: "
        data = data[: _ETHERTYPE.start] + data[_VLAN_TCI.stop :]  # This removes the tag.
    # Scapy's layers raise exceptions of many types when their bytes are damaged.
    with _scapy_settings(), contextlib.suppress(Exception):
        return tags + _summarize_untagged(data)
    return tags + _summarize_unknown(data)


def summarize_ethernet(data: bytes) -> str:
    """Describe a frame as a switch sees it: by its MACs, its tags and its size."""
    parts = [f"{data[6:12].hex(':')} > {data[:6].hex(':')}"]
    rest = data[_ETHERTYPE.start :]
    while rest[:2] in (*_VLAN_TYPES, _COURSE_VLAN_TYPE):
        parts.append(f"tag for VLAN {int.from_bytes(rest[2:4], 'big') & _VLAN_ID_MASK}")
        rest = rest[_VLAN_TAG_SIZE:]
    parts.append(_PAYLOAD_NAMES.get(rest[:2], f"ethertype 0x{rest[:2].hex()}"))
    return ", ".join([*parts, f"{len(data)} bytes"])


@contextlib.contextmanager
def _scapy_settings() -> Iterator[None]:
    """Silence Scapy's warnings for a moment, and let it read long lists.

    Scapy warns about damaged packets, and whenever its BGP layers are imported. By default it gives
    up on a list of more than 100 items, but one OSPF packet can request more LSAs than that.
    """
    saved = log_runtime.disabled, conf.max_list_count
    log_runtime.disabled, conf.max_list_count = True, _MAX_LIST_ITEMS
    try:
        yield
    finally:
        log_runtime.disabled, conf.max_list_count = saved


def _summarize_untagged(data: bytes) -> str:
    packet = Ether(data, stop_dissection_after=_LAST_LAYERS).payload
    if isinstance(packet, ARP) and packet.op == _ARP_REQUEST:
        return f"ARP who has {packet.pdst}? tell {packet.psrc}"
    if isinstance(packet, ARP) and packet.op == _ARP_REPLY:
        return f"ARP {packet.psrc} is at {packet.hwsrc}"
    if isinstance(packet, NRP):
        return packet.mysummary()
    if isinstance(packet, IP):
        return _summarize_ip(packet, len(data) - _ETHERNET_HEADER_SIZE)
    if isinstance(packet, IPv6):
        return _summarize_ipv6(packet, len(data) - _ETHERNET_HEADER_SIZE)
    if isinstance(packet, LLC):
        return _describe("LLC", [packet.dsap], packet.payload, True) or _summarize_unknown(data)
    return _summarize_unknown(data)


def _summarize_unknown(data: bytes) -> str:
    return f"ethertype 0x{data[_ETHERTYPE].hex()}, {len(data)} bytes"


def _summarize_ip(packet: IP, bytes_in_frame: int) -> str:
    payload = packet.payload
    is_fragment = packet.frag or packet.flags.MF
    if isinstance(payload, ICMP):
        content = f"ICMP {icmp_name(payload.type, payload.code)}"
    else:
        is_whole = packet.len <= bytes_in_frame and not is_fragment
        content = _summarize_payload("IPv4", packet.proto, payload, is_whole)
    parts = [f"{packet.src} > {packet.dst} {content}", f"ttl {packet.ttl}"]
    parts += _size_parts(packet.len, bytes_in_frame)
    if packet.flags.DF:
        parts.append("DF")
    if is_fragment:
        parts.append(f"fragment at {packet.frag * _FRAGMENT_OFFSET_UNIT}")
    return ", ".join(parts)


def _summarize_ipv6(packet: IPv6, bytes_in_frame: int) -> str:
    require(packet.version == 6)
    last_header: Packet = packet
    offset = None
    while isinstance(last_header.payload, _IPV6_EXTENSIONS):
        last_header = last_header.payload
        if isinstance(last_header, IPv6ExtHdrFragment):
            offset = last_header.offset * _FRAGMENT_OFFSET_UNIT
    size = _IPV6_HEADER_SIZE + packet.plen
    if offset:  # Only the first fragment has the next layer's header.
        content = f"protocol {last_header.nh}"
    else:
        is_whole = size <= bytes_in_frame and offset is None
        content = _summarize_payload("IPv6", last_header.nh, last_header.payload, is_whole)
    parts = [f"{packet.src} > {packet.dst} {content}", f"hop limit {packet.hlim}"]
    parts += _size_parts(size, bytes_in_frame)
    if offset is not None:
        parts.append(f"fragment at {offset}")
    return ", ".join(parts)


def _size_parts(size: int, bytes_in_frame: int) -> list[str]:
    if size > bytes_in_frame:
        return [f"{size} bytes", f"of which only {bytes_in_frame} are there"]
    return [f"{size} bytes"]


def _summarize_payload(version: LowerLayer, protocol: int, payload: Packet, is_whole: bool) -> str:
    """Describe what an IPv4 or IPv6 packet carries."""
    if not isinstance(payload, TCP | UDP):
        return _describe(version, [protocol], payload, is_whole) or f"protocol {protocol}"
    transport: LowerLayer = "TCP" if isinstance(payload, TCP) else "UDP"
    described = _describe(transport, [payload.sport, payload.dport], payload.payload, is_whole)
    return described or f"{transport} {payload.sport} > {payload.dport}"


def _describe(
    lower_layer: LowerLayer, numbers: list[int], payload: Packet, is_whole: bool
) -> str | None:
    """Describe a payload through the table of protocols. Return None if no row can read it."""
    for protocol in PROTOCOLS:
        if protocol.lower_layer != lower_layer or protocol.number not in numbers:
            continue
        with contextlib.suppress(Exception):
            if protocol.reads_parts:  # It gets the rest of the frame, in case a length is wrong.
                return protocol.describe(bytes(payload))
            if is_whole and payload and not isinstance(payload, Padding):
                return protocol.describe(payload.original)
    return None
