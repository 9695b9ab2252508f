"""Which address to try for a node, and ping from a router, whose kernel is silent."""

import json
import random
import time
from ipaddress import IPv4Address

from lab.errors import LabError
from lab.net.channel.remote import Remote
from lab.topology.model import Node
from router.wire import icmp, ipv4


def target(remote: Remote, name: str) -> str:
    """An address as it stands, or a node's first one on a working link."""
    try:
        return str(IPv4Address(name))
    except ValueError:
        node = remote.topology.node(name)
    if not node.interfaces[0].address:
        raise LabError(f"{node.name} is a switch, and has no address")
    if len(node.interfaces) == 1:
        return str(node.interfaces[0].ip)
    states = zip(remote.topology.links, remote.supervisor.link_states(), strict=True)
    working = {end for link, state in states if state.carries for end in link.ends}
    return str(next((i for i in node.interfaces if i in working), node.interfaces[0]).ip)


def echo_from_router(remote: Remote, router: Node, address: str, seconds: float) -> float | None:
    """Have one of our routers send an echo request; return the round trip, if a reply came."""
    ident = random.getrandbits(16)
    control = remote.control(router.name)
    control.status()  # raises, with the reason, if it cannot be asked
    if any(str(interface.ip) == address for interface in router.interfaces):
        return 0.0
    with control.watch(ident) as sock, sock.makefile("rb") as lines:
        lines.readline()
        sent = time.time()
        control.send_echo(address, ident)
        sock.settimeout(seconds)
        try:
            for step in map(json.loads, lines):
                if step["step"] == "dropped":
                    break
                if step["step"] == "delivered":
                    packet = bytes.fromhex(step["packet"])
                    is_reply = packet[ipv4.header(packet).size] == icmp.ECHO_REPLY
                    return float(step["time"] - sent) if is_reply else None
        except TimeoutError:
            pass
    return None
