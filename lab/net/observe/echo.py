"""This module pings from the lab's own router, which builds and sends the echo request itself."""

import json
import random
import time

from lab.net.channel.remote import LabConnection
from lab.topology.model import Node
from router.wire import icmp, ipv4


def echo_from_router(
    remote: LabConnection, router: Node, address: str, seconds: float
) -> float | None:
    """Make a router send an echo request, and wait up to `seconds` for the reply.

    Return the round-trip time in seconds, or None if no reply came.
    """
    ident = random.getrandbits(16)
    control = remote.control(router.name)
    control.status()  # If the router cannot answer, this raises an error that says why.
    address_lists = remote.supervisor.addresses([router.name])[router.name].values()
    if any(str(own.ip) == address for addresses in address_lists for own in addresses):
        return 0.0  # The router pings its own address, so no packet needs to be sent.
    with control.trace_echo(ident) as sock, sock.makefile("rb") as lines:
        lines.readline()  # The first line says that the router has begun to trace.
        sent = time.time()
        control.send_echo(address, ident)
        sock.settimeout(seconds)
        try:
            for step in map(json.loads, lines):
                if step["step"] == "dropped":
                    break
                if step["step"] == "delivered":
                    packet = bytes.fromhex(step["packet"])
                    icmp_type = packet[ipv4.header(packet).size]
                    return float(step["time"] - sent) if icmp_type == icmp.ECHO_REPLY else None
        except TimeoutError:
            pass
    return None
