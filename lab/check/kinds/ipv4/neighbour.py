"""This module describes the simulated machines next to the router, and builds their frames."""

from dataclasses import dataclass
from ipaddress import IPv4Network
from random import Random
from socket import inet_aton
from typing import Any

from scapy.layers.inet import IP
from scapy.layers.l2 import ARP, Ether

from lab.check.kinds.ipv4 import layout

BROADCAST = "ff:ff:ff:ff:ff:ff"
_START_OF_ARP_REPLY = bytes.fromhex("0001 0800 06 04 0002")
"""These bytes are the hardware type, the protocol type, the two address lengths and the opcode."""
_MAX_CACHED = 4096
_bytes_cache: dict[object, bytes] = {}


def bytes_of(packet: Any) -> bytes:
    """Return `bytes(packet)`, from a cache if possible.

    Scapy is slow, and a check makes the same packets every time that the engine runs it again. A
    packet is cached only if the `repr` of its fields fully describes it.
    """
    layers = [] if isinstance(packet, bytes) else list(packet.iterpayloads())
    values = [value for layer in layers for value in layer.fields.values()]
    has_simple_values = all(isinstance(value, int | str | bytes) or value == [] for value in values)
    if not layers or not has_simple_values or any(layer.raw_packet_cache for layer in layers):
        return bytes(packet)
    key = tuple((type(layer), repr(layer.fields)) for layer in layers)
    if key not in _bytes_cache:
        if len(_bytes_cache) == _MAX_CACHED:
            _bytes_cache.clear()
        _bytes_cache[key] = bytes(packet)
    return _bytes_cache[key]


def mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def random_mac(random: Random) -> str:
    """Return a random MAC. Its first byte marks it as unicast and locally administered."""
    return (b"\x02" + random.randbytes(5)).hex(":")


@dataclass(eq=False)
class Neighbour:
    """A Neighbour is a host or a router on one of the router's links. The checker simulates it."""

    ip: str
    mac: str
    interface: str
    """This is the name of the router's interface on the neighbour's link."""
    router_ip: str
    """This is the address of that interface."""
    router_mac: str
    """This is the MAC of that interface."""
    subnet: IPv4Network
    mtu: int
    beyond: IPv4Network | None = None
    """This is a /24 that the routing table routes through the neighbour. With an `sr` table, it is
    only the neighbour's own address, as a /32."""
    answers_arp: bool = True
    """While this is true, the neighbour answers the router's ARP requests automatically."""

    def frame(self, payload: Any, to: str | None = None) -> Any:
        """Return an Ethernet frame from this neighbour to the router's MAC, or to the MAC `to`."""
        return Ether(src=self.mac, dst=to or self.router_mac) / payload

    def on_the_wire(self, packet: Any) -> bytes:
        """Return the bytes of a frame. A packet with no Ethernet header is given one first."""
        if isinstance(packet, IP):  # this is the usual case, and `frame` would copy the packet
            header = mac_bytes(self.router_mac + self.mac) + layout.TYPE_IPV4
            return header + bytes_of(packet)
        return bytes_of(packet if isinstance(packet, Ether | bytes) else self.frame(packet))

    def arp_request(self, address: str) -> Any:
        """Return a broadcast frame in which this neighbour asks for the MAC of an address."""
        return self.frame(
            ARP(op=1, hwsrc=self.mac, psrc=self.ip, hwdst="00:00:00:00:00:00", pdst=address),
            to=BROADCAST,
        )

    def arp_reply(self, address: str | None = None) -> Any:
        """Return an ARP reply with this neighbour's MAC for an address, by default its own."""
        return Ether(self.arp_reply_bytes(address or self.ip))

    def arp_reply_bytes(self, address: str) -> bytes:
        """Return the bytes of `arp_reply`. This does not use Scapy, which is slow."""
        own_mac, router_mac = mac_bytes(self.mac), mac_bytes(self.router_mac)
        ethernet_header = router_mac + own_mac + layout.TYPE_ARP
        sender = own_mac + inet_aton(address)
        target = router_mac + inet_aton(self.router_ip)
        return ethernet_header + _START_OF_ARP_REPLY + sender + target
