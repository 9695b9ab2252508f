"""This module leads from a wrong setting of a DHCP client to the server that is responsible."""

from dataclasses import replace

from lab.exercise.causes.cause import Cause
from lab.exercise.state import NetworkState

_SERVER_PORT, _CLIENT_PORT = 67, 68


def with_server(state: NetworkState, cause: Cause) -> Cause:
    """Return the cause unchanged if its node is no DHCP client."""
    client = cause.node
    if _CLIENT_PORT not in state.udp_ports.get(client, ()):
        return cause
    interfaces = state.topology.nodes[client].interfaces
    on_link = sorted({far.node for near in interfaces for far in state.neighbours[near]})
    server = next((node for node in on_link if _SERVER_PORT in state.udp_ports[node]), None)
    if state.ips_of(client):
        evidence = f"{cause.evidence} {client} gets its settings by DHCP, from {server}.".strip()
        return replace(cause, evidence=evidence, other_node=server) if server else cause
    if server:
        text = f"{client} asks for an address, but the DHCP server in {server} gives it none"
        evidence = "A server must listen on that link's interface, and have a range in its subnet."
        return Cause(server, "DHCP", text, evidence)
    text = f"{client} asks for an address, but no node on its link runs a DHCP server"
    routers = [node for node in on_link if not state.is_host(node)]
    return Cause(next(iter(routers or on_link), client), "DHCP", text)
