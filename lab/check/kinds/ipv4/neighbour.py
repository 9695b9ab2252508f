"""A machine next to the router, played by the checker."""

from dataclasses import dataclass
from ipaddress import IPv4Network
from socket import inet_aton
from typing import Any

from scapy.layers.inet import IP
from scapy.layers.l2 import ARP, Ether

BROADCAST = "ff:ff:ff:ff:ff:ff"
_MAX_CACHED = 4096
_bytes_cache: dict[object, bytes] = {}


def bytes_of(packet: Any) -> bytes:
    """Return `bytes(packet)`. Scapy is slow, and a check makes the same packets on every run."""
    layers = [] if isinstance(packet, bytes) else list(packet.iterpayloads())
    values = [value for layer in layers for value in layer.fields.values()]
    is_simple = all(isinstance(value, int | str | bytes) or value == [] for value in values)
    if not layers or not is_simple or any(layer.raw_packet_cache for layer in layers):
        return bytes(packet)
    key = tuple((type(layer), repr(layer.fields)) for layer in layers)
    if key not in _bytes_cache:
        if len(_bytes_cache) == _MAX_CACHED:
            _bytes_cache.clear()
        _bytes_cache[key] = bytes(packet)
    return _bytes_cache[key]


@dataclass(eq=False)
class Neighbour:
    ip: str
    mac: str
    interface: str
    """The name of the router's interface that it is on."""
    router_ip: str
    router_mac: str
    subnet: IPv4Network
    mtu: int
    beyond: IPv4Network | None = None
    """A /24 that the routing table sends through it; with an `sr` table, only itself."""
    answers_arp: bool = True

    def frame(self, payload: Any, to: str | None = None) -> Any:
        return Ether(src=self.mac, dst=to or self.router_mac) / payload

    def on_the_wire(self, packet: Any) -> bytes:
        """The bytes of a frame, or of a frame around a packet."""
        if isinstance(packet, IP):  # the usual case, which Scapy would copy first
            header = bytes.fromhex(f"{self.router_mac}{self.mac}0800".replace(":", ""))
            return header + bytes_of(packet)
        return bytes_of(packet if isinstance(packet, Ether | bytes) else self.frame(packet))

    def arp_request(self, address: str) -> Any:
        return self.frame(
            ARP(op=1, hwsrc=self.mac, psrc=self.ip, hwdst="00:00:00:00:00:00", pdst=address),
            to=BROADCAST,
        )

    def arp_reply(self, address: str | None = None) -> Any:
        return Ether(self.arp_reply_bytes(address or self.ip))

    def arp_reply_bytes(self, address: str) -> bytes:
        """Return the reply without the help of Scapy, which is slow."""
        own, routers = (bytes.fromhex(mac.replace(":", "")) for mac in (self.mac, self.router_mac))
        start = routers + own + bytes.fromhex("0806 0001 0800 06 04 0002")
        return start + own + inet_aton(address) + routers + inet_aton(self.router_ip)
