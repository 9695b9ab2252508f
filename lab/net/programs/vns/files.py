"""This module makes a VNS router's files and arguments, in the forms that its starter reads."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from lab.common.errors import LabError
from lab.net.programs.vns.messages import MAX_INTERFACES
from lab.topology.model import Interface, IoMethod, Node, NodeKind

SERVER_ADDRESS = "127.0.0.1"
# CS640's starter refuses the address 0.0.0.0, so it gets these prefixes and masks in place of a
# default route. Together they cover every address whose first byte is not 0.
_DEFAULT_ROUTE_PARTS = [
    ("1.0.0.0", "255.0.0.0"),
    ("2.0.0.0", "254.0.0.0"),
    ("4.0.0.0", "252.0.0.0"),
    ("8.0.0.0", "248.0.0.0"),
    ("16.0.0.0", "240.0.0.0"),
    ("32.0.0.0", "224.0.0.0"),
    ("64.0.0.0", "192.0.0.0"),
    ("128.0.0.0", "128.0.0.0"),
]


def interface_names(node: Node) -> dict[str, Interface]:
    """Return the node's interfaces, by the names that the router is given.

    These are the real names if possible. CS640's starter accepts only letters and digits.
    """
    if node.io_method is IoMethod.VNS_JAVA and not all(i.name.isalnum() for i in node.interfaces):
        return {f"eth{number}": interface for number, interface in enumerate(node.interfaces, 1)}
    return {interface.name: interface for interface in node.interfaces}


def write(node: Node, path: str, table: str, macs: Mapping[str, str], port: int) -> list[str]:
    """Write the routes to `path` and the static ARP table beside it.

    Each line of `table` has four columns: prefix, next hop, mask and interface number. Return the
    command-line arguments that tell the router where these files and the server are.
    """
    if len(node.interfaces) > MAX_INTERFACES:
        raise LabError(
            f"{node.name} has {len(node.interfaces)} interfaces, "
            f"but VNS allows at most {MAX_INTERFACES}"
        )
    arguments = []
    if node.io_method is IoMethod.VNS_JAVA:
        # CS640's starter is a router if its name begins with r, and a switch if it begins with s.
        letter = "s" if node.kind is NodeKind.SWITCH else "r"
        name = node.hostname if node.hostname.startswith(letter) else letter + node.hostname
        arguments += ["-v", name[:31]]  # CS640's OPEN message has only 32 bytes for the name.
    # Without -s, some starters would connect to a public server.
    arguments += ["-s", SERVER_ADDRESS, "-p", str(port)]
    for option, file, rows in (
        ("-r", Path(path), list(_route_rows(table, node))),
        ("-a", Path(path).with_suffix(".arp.txt"), list(macs.items())),
    ):
        file.write_text("".join(f"{' '.join(row)}\n" for row in rows))
        if rows:
            arguments += [option, str(file)]
    return arguments


def static_arp_table(
    node: Node, given: Mapping[str, str] | None, neighbours: Iterable[Interface]
) -> Mapping[str, str]:
    """Return the router's static ARP table, which has a MAC for each IP address.

    If a table is `given`, return that. Otherwise only a CS640 router with `static_arp` gets a
    table, which is made from the topology.
    """
    if given is not None:
        return given
    if node.io_method is not IoMethod.VNS_JAVA or not node.static_arp:
        return {}
    known = [*node.interfaces, *neighbours]
    return {str(a.ip): interface.mac for interface in known for a in interface.addresses}


def _route_rows(table: str, node: Node) -> Iterator[tuple[str, str, str, str]]:
    """Yield the prefix, the next hop, the mask and the interface's name for each route."""
    names = list(interface_names(node))
    for line in table.splitlines():
        prefix, next_hop, mask, number = line.split()
        name = names[int(number)]
        if node.io_method is IoMethod.VNS_JAVA and prefix == mask == "0.0.0.0":
            for part_prefix, part_mask in _DEFAULT_ROUTE_PARTS:
                yield part_prefix, next_hop, part_mask, name
        else:
            yield prefix, next_hop, mask, name
    # `sr` exits if it has no route at all, so then it gets its connected subnets.
    if node.io_method is IoMethod.VNS and not table:
        for name, interface in zip(names, node.interfaces, strict=True):
            assert interface.address
            subnet = interface.address.network
            yield str(subnet.network_address), "0.0.0.0", str(subnet.netmask), name
