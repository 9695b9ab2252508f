"""Ping from one of our routers, which sends the request itself."""

import json
import random
import time

from lab.net.channel.remote import LabConnection
from lab.topology.model import Node
from router.wire import icmp, ipv4


def echo_from_router(
    remote: LabConnection, router: Node, address: str, seconds: float
) -> float | None:
    """Have one of our routers send an echo request; return the round trip, if a reply came."""
    ident = random.getrandbits(16)
    control = remote.control(router.name)
    control.status()  # raises, with the reason, if it cannot be asked
    own = remote.supervisor.addresses([router.name])[router.name].values()
    if any(str(a.ip) == address for addresses in own for a in addresses):
        return 0.0
    with control.trace_echo(ident) as sock, sock.makefile("rb") as lines:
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
