"""This module runs the router's core on a virtual clock. Scapy builds and parses the frames."""

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Ether

from lab.dissect import NRP, NRPRecord
from router import routefile
from router.core import Router
from router.drops import Drop
from router.port import Port
from router.wire import offload
from router.wire.address import parse_ip

BROADCAST = "ff:ff:ff:ff:ff:ff"


def our_mac(port):
    return f"02:00:00:00:00:0{port}"


def peer_mac(port, host=2):
    return f"02:00:00:00:1{port}:{host:02x}"


def udp(source="10.0.0.2", target="10.0.1.2", data=b"data", **fields):
    return IP(src=source, dst=target, **fields) / UDP(sport=5000, dport=5001) / data


class Harness:
    """A Harness drives one router that has three ports.

    Port N has the address 10.0.N.1/24, and port 2 has an MTU of 576. A neighbour on port N has
    the address 10.0.N.HOST, where HOST is 2 unless a test gives another number.
    """

    def __init__(self, routes="", nrp=None, passive=(), protocols=()):
        macs = [bytes.fromhex(our_mac(n).replace(":", "")) for n in range(3)]
        self.ports = [
            Port(f"eth{n}", macs[n], parse_ip(f"10.0.{n}.1"), 24, 576 if n == 2 else 1500)
            for n in range(3)
        ]
        for number in passive:
            self.ports[number].passive = True
        static, _ = routefile.parse(enumerate(routes.splitlines(), 1), self.ports, "routes")
        self.now = 0.0
        self.router = Router(self.ports, static, nrp, self.now, protocols=protocols)

    def send(self, port, packet, vnet_hdr=offload.NONE, to=None):
        """Give the router a frame or a packet, and return the frames that it sends at once."""
        if not isinstance(packet, Ether | bytes):
            packet = Ether(src=peer_mac(port), dst=to or our_mac(port)) / packet
        self.router.receive(self.ports[port], bytes(packet), self.now, vnet_hdr)
        return self.take()

    def wait(self, seconds):
        """Advance the clock, and return the frames that the router sends in that time."""
        end, frames = self.now + seconds, []
        while self.router.next_tick <= end:
            self.now = max(self.now, self.router.next_tick)
            self.router.tick(self.now)
            frames += self.take()
        self.now = end
        return frames

    def take(self):
        """Return the frames that the router has sent since the last call.

        In each frame, `sniffed_on` is the egress port, `time` is when the frame was sent, and
        `comment` is its vnet_hdr.
        """
        frames = []
        for port, data, vnet_hdr in self.router.output.frames:
            frame = Ether(data)
            frame.sniffed_on = port.name
            frame.time = self.now
            frame.comment = vnet_hdr
            frames.append(frame)
        self.router.output.frames.clear()
        return frames

    def arp(self, port, op, host=2, mac=None, target=None):
        """Send an ARP request (`op` is 1) or reply (`op` is 2) from a neighbour."""
        sender = {"hwsrc": mac or peer_mac(port, host), "psrc": f"10.0.{port}.{host}"}
        return self.send(
            port, ARP(op=op, hwdst=our_mac(port), pdst=target or f"10.0.{port}.1", **sender)
        )

    def learn_hosts(self):
        """Put the neighbour on each port into the router's ARP cache."""
        for port in range(3):
            self.arp(port, op=1)
        return self

    def offer(self, port, distances, flag=0, host=2, to=BROADCAST):
        """Send an NRP frame from a neighbour. `distances` is by prefix, and flag 1 is NEW."""
        records = [
            NRPRecord(prefix=p.split("/")[0], slash=int(p.split("/")[1]), dist=d)
            for p, d in distances.items()
        ]
        return self.send(port, NRP(flag=flag, mac=peer_mac(port, host), records=records), to=to)

    def route(self, address):
        """Return the egress port and the distance for an address, or None if it is unreachable."""
        route = self.router.table.lookup(parse_ip(address))
        return (route.port.name, route.distance) if route and route.port else None

    def drops(self, name):
        return self.router.output.drops[Drop[name]]
