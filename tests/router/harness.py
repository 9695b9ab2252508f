"""The core with a hand-wound clock. Scapy makes and reads its frames."""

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
    """Port N is 10.0.N.1/24; port 2 has an MTU of 576."""

    def __init__(self, routes="", nrp=None, passive=()):
        macs = [bytes.fromhex(our_mac(n).replace(":", "")) for n in range(3)]
        self.ports = [
            Port(f"eth{n}", macs[n], parse_ip(f"10.0.{n}.1"), 24, 576 if n == 2 else 1500)
            for n in range(3)
        ]
        for number in passive:
            self.ports[number].passive = True
        static, _ = routefile.parse(enumerate(routes.splitlines(), 1), self.ports, "routes")
        self.now = 0.0
        self.router = Router(self.ports, static, nrp, self.now)

    def send(self, port, packet, pending=offload.NONE, to=None):
        """Give it a frame or an IP packet; return what comes out at once."""
        if not isinstance(packet, Ether | bytes):
            packet = Ether(src=peer_mac(port), dst=to or our_mac(port)) / packet
        self.router.receive(self.ports[port], bytes(packet), self.now, pending)
        return self.take()

    def wait(self, seconds):
        end, frames = self.now + seconds, []
        while self.router.next_tick <= end:
            self.now = max(self.now, self.router.next_tick)
            self.router.tick(self.now)
            frames += self.take()
        self.now = end
        return frames

    def take(self):
        frames = []
        for port, data, pending in self.router.output.frames:
            frames.append(Ether(data))
            frames[-1].sniffed_on, frames[-1].time, frames[-1].comment = (
                port.name,
                self.now,
                pending,
            )
        self.router.output.frames.clear()
        return frames

    def arp(self, port, op, host=2, mac=None, target=None):
        sender = {"hwsrc": mac or peer_mac(port, host), "psrc": f"10.0.{port}.{host}"}
        return self.send(
            port, ARP(op=op, hwdst=our_mac(port), pdst=target or f"10.0.{port}.1", **sender)
        )

    def meet_hosts(self):
        for port in range(3):
            self.arp(port, op=1)
        return self

    def offer(self, port, distances, flag=0, host=2, to=BROADCAST):
        records = [
            NRPRecord(prefix=p.split("/")[0], slash=int(p.split("/")[1]), dist=d)
            for p, d in distances.items()
        ]
        return self.send(port, NRP(flag=flag, mac=peer_mac(port, host), records=records), to=to)

    def route(self, address):
        route = self.router.table.lookup(parse_ip(address))
        return (route.port.name, route.distance) if route and route.port else None

    def drops(self, name):
        return self.router.output.drops[Drop[name]]
