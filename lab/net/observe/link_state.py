"""This module reads a router's link-state database, and relates it to the lab's nodes and links."""

from itertools import pairwise
from typing import Any

from lab.common.errors import LabError
from lab.net.channel.remote import LabConnection
from lab.net.observe.addresses import AddressSnapshot
from lab.topology.machine import Daemon
from lab.topology.model import Link, NodeKind

Row = dict[str, Any]

_DAEMON_COMMANDS = {
    Daemon.FRR: "vtysh -c 'show ip ospf database'",
    Daemon.BIRD: "birdc show ospf lsadb",
}


def database_of(remote: LabConnection, name: str) -> Row | None:
    """Return a router's database, or None if it has none that the lab can read.

    The key `nodes` has the name of the node for each address and each router ID.
    """
    router = remote.topology.node(name)
    database = remote.control(router.name).database() if router.has_control_socket else None
    if database:
        node_by_ip = AddressSnapshot(remote).node_by_ip
        nodes = dict(node_by_ip)
        for lsa in (lsa for lsa in database["lsas"] if lsa["type"] == "router"):
            # A router ID need not be an address of that router. But its LSA has its addresses.
            owners = (
                node_by_ip[a] for link in lsa["links"] if (a := link["address"]) in node_by_ip
            )
            if owner := next(owners, None):
                nodes[lsa["id"]] = owner
        database["nodes"] = nodes
    return database


def require_database(remote: LabConnection, name: str) -> Row:
    """Return what `database_of` does, or raise `LabError` with advice."""
    router = remote.topology.node(name, NodeKind.ROUTER)
    if database := database_of(remote, router.name):
        return database
    if router.daemon:
        command = f"lab exec {router.hostname} -- {_DAEMON_COMMANDS[router.daemon]}"
        raise LabError(f"{router.name} runs {router.daemon.name}; ask it with `{command}`")
    if not router.has_control_socket:
        raise LabError(f"{router.name} runs {router.software.value}, which the lab cannot ask")
    raise LabError(f"{router.name} has no link-state database; start the lab with --routing ospf")


def shortest_path_tree(remote: LabConnection, name: str) -> list[Row] | None:
    """Return a row for each router in a router's shortest-path tree, or None if it has no tree.

    `steps` lead from the router `parent` to that router. Each is a node and its egress interface.
    """
    database = database_of(remote, name)
    if database is None:
        return None
    topology, nodes = remote.refresh(), database["nodes"]
    branches = {(branch["type"], branch["id"]): branch for branch in database["tree"]}
    # The segments are found once, because that takes long in a large lab.
    links_by_address = {
        str(member.ip): segment.links
        for segment in topology.segments()
        for member in segment.members
        if member.address
    }
    rows = []
    for branch in database["tree"]:
        if branch["type"] != "router" or not branch["parent"]:
            continue
        parent = branches[branch["parent"]["type"], branch["parent"]["id"]]
        # If a network lies between two routers, the step to that network has the egress address.
        step = parent if parent["type"] == "network" else branch
        router, source = (nodes.get(each["id"], each["id"]) for each in (branch, step["parent"]))
        steps = _steps_along(links_by_address.get(step["address"], []), source, router)
        rows.append({"router": router, "cost": branch["cost"], "parent": source, "steps": steps})
    return rows


def _steps_along(links: list[Link], source: str, target: str) -> list[tuple[str, str]]:
    """Return the steps from a router to a neighbour, through any switches."""
    from lab.topology import paths  # It imports networkx, which is slow to import.

    egress = {(a.node, b.node): a.name for link in links for a, b in (link.ends, link.ends[::-1])}
    way = paths.path_along(egress, source, target)
    return [(near, egress[near, far]) for near, far in pairwise(way)]
