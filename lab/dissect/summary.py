"""One line about a frame."""

from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import ARP, Ether

from lab.common.text import format_count
from lab.dissect import NRP
from lab.dissect.rip import RIP_PORT, parse_rip_entries

_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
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


def icmp_name(kind: int, code: int) -> str:
    return _ICMP_NAMES.get((kind, code), f"type {kind} code {code}")


def summarize(data: bytes) -> str:
    if len(data) < 14:
        return f"{len(data)} bytes, too short for Ethernet"
    tags = ""
    while data[12:14] in _VLAN_TYPES and len(data) >= 18:
        tags += f"VLAN {int.from_bytes(data[14:16], 'big') & 0xFFF}: "
        data = data[:12] + data[16:]
    return tags + _untagged(data)


def _untagged(data: bytes) -> str:
    frame = Ether(data)
    inner = frame.payload
    if isinstance(inner, ARP) and inner.op == 1:
        return f"ARP who has {inner.pdst}? tell {inner.psrc}"
    if isinstance(inner, ARP) and inner.op == 2:
        return f"ARP {inner.psrc} is at {inner.hwsrc}"
    if isinstance(inner, NRP):
        return inner.mysummary()
    if not isinstance(inner, IP):
        return f"ethertype 0x{data[12:14].hex()}, {len(data)} bytes"
    body = inner.payload
    if isinstance(body, ICMP):
        what = f"ICMP {icmp_name(body.type, body.code)}"
    elif isinstance(body, UDP) and RIP_PORT in (body.sport, body.dport):
        what = _rip(bytes(body.payload))
    elif isinstance(body, TCP | UDP):
        what = f"{body.name} {body.sport} > {body.dport}"
    else:
        what = f"protocol {inner.proto}"
    fragment = f", fragment at {inner.frag * 8}" if inner.frag or inner.flags.MF else ""
    cut = f", of which only {len(data) - 14} are there" * (inner.len > len(data) - 14)
    return (
        f"{inner.src} > {inner.dst} {what}, ttl {inner.ttl}, "
        f"{inner.len} bytes{cut}{', DF' * inner.flags.DF}{fragment}"
    )


def _rip(message: bytes) -> str:
    entries = parse_rip_entries(message)
    if message[:1] == b"\1":
        whole = [(entry.family, entry.metric) for entry in entries] == [(0, 16)]
        return (
            f"RIP request for {'the whole table' if whole else format_count(len(entries), 'route')}"
        )
    routes = [f"{entry.prefix} at {entry.metric}" for entry in entries if entry.family == 2]
    more = [f"and {len(routes) - 4} more"] * (len(routes) > 4)
    return f"RIP response ({', '.join(routes[:4] + more) or 'no routes'})"
