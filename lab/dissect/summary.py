"""This module describes a frame in one line, for `lab capture` and for the checker's reports."""

from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import ARP, Ether

from lab.common.text import format_count
from lab.dissect import NRP
from lab.dissect.rip import RIP_PORT, parse_rip_entries

_ETHERNET_HEADER_SIZE = 14
_ETHERTYPE = slice(12, 14)
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")  # These are IEEE 802.1Q and 802.1ad.
_VLAN_TAG_SIZE = 4
_VLAN_TCI = slice(14, 16)  # This is the tag control information. Its low 12 bits are the VLAN id.
_VLAN_ID_MASK = 0xFFF
_ARP_REQUEST = 1
_ARP_REPLY = 2
_FRAGMENT_OFFSET_UNIT = 8
_RIP_REQUEST = b"\1"
_RIP_FAMILY_IP = 2
_RIP_INFINITY = 16
_MAX_ROUTES_SHOWN = 4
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
    """Describe an Ethernet frame in one line."""
    if len(data) < _ETHERNET_HEADER_SIZE:
        return f"{len(data)} bytes, too short for Ethernet"
    tags = ""
    while data[_ETHERTYPE] in _VLAN_TYPES and len(data) >= _ETHERNET_HEADER_SIZE + _VLAN_TAG_SIZE:
        vlan_id = int.from_bytes(data[_VLAN_TCI], "big") & _VLAN_ID_MASK
        tags += f"VLAN {vlan_id}: "
        data = data[: _ETHERTYPE.start] + data[_VLAN_TCI.stop :]  # This removes the tag.
    return tags + _summarize_untagged(data)


def _summarize_untagged(data: bytes) -> str:
    packet = Ether(data).payload
    if isinstance(packet, ARP) and packet.op == _ARP_REQUEST:
        return f"ARP who has {packet.pdst}? tell {packet.psrc}"
    if isinstance(packet, ARP) and packet.op == _ARP_REPLY:
        return f"ARP {packet.psrc} is at {packet.hwsrc}"
    if isinstance(packet, NRP):
        return packet.mysummary()
    if isinstance(packet, IP):
        return _summarize_ip(packet, len(data) - _ETHERNET_HEADER_SIZE)
    return f"ethertype 0x{data[_ETHERTYPE].hex()}, {len(data)} bytes"


def _summarize_ip(packet: IP, bytes_in_frame: int) -> str:
    payload = packet.payload
    if isinstance(payload, ICMP):
        content = f"ICMP {icmp_name(payload.type, payload.code)}"
    elif isinstance(payload, UDP) and RIP_PORT in (payload.sport, payload.dport):
        content = _summarize_rip(bytes(payload.payload))
    elif isinstance(payload, TCP | UDP):
        content = f"{payload.name} {payload.sport} > {payload.dport}"
    else:
        content = f"protocol {packet.proto}"
    parts = [f"{packet.src} > {packet.dst} {content}", f"ttl {packet.ttl}", f"{packet.len} bytes"]
    if packet.len > bytes_in_frame:
        parts.append(f"of which only {bytes_in_frame} are there")
    if packet.flags.DF:
        parts.append("DF")
    if packet.frag or packet.flags.MF:
        parts.append(f"fragment at {packet.frag * _FRAGMENT_OFFSET_UNIT}")
    return ", ".join(parts)


def _summarize_rip(message: bytes) -> str:
    """Describe a RIP message. In a response, "10.0.1.0/24 at 2" is a prefix and its metric."""
    entries = parse_rip_entries(message)
    if message.startswith(_RIP_REQUEST):
        # This single entry asks for the whole table (RFC 2453, section 3.9.1).
        if [(entry.family, entry.metric) for entry in entries] == [(0, _RIP_INFINITY)]:
            return "RIP request for the whole table"
        return f"RIP request for {format_count(len(entries), 'route')}"
    routes = [
        f"{entry.prefix} at {entry.metric}" for entry in entries if entry.family == _RIP_FAMILY_IP
    ]
    shown = routes[:_MAX_ROUTES_SHOWN]
    if len(routes) > len(shown):
        shown.append(f"and {len(routes) - len(shown)} more")
    return f"RIP response ({', '.join(shown) or 'no routes'})"
