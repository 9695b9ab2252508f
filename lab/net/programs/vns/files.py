"""The files and the arguments that a VNS router reads, in the forms that its starter code takes."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from lab.common.errors import LabError
from lab.net.programs.vns.messages import MAX_INTERFACES
from lab.topology.model import Interface, IoMethod, Node

SERVER_ADDRESS = "127.0.0.1"
# CS640's reader refuses the address 0.0.0.0. These cover every other first byte.
_DEFAULT_ROUTE_PARTS = [(f"{1 << n}.0.0.0", f"{256 - (1 << n)}.0.0.0") for n in range(8)]


def interface_names(node: Node) -> dict[str, Interface]:
    """They are the node's own, but CS640's must be letters and digits."""
    if node.io_method is IoMethod.VNS_JAVA and not all(i.name.isalnum() for i in node.interfaces):
        return {f"eth{number}": interface for number, interface in enumerate(node.interfaces, 1)}
    return {interface.name: interface for interface in node.interfaces}


def write(node: Node, path: str, table: str, macs: Mapping[str, str], port: int) -> list[str]:
    """Write the routes at `path`, and any static ARP table beside it; return the arguments.

    `table` has PCom's four columns, which end in an interface's number.
    """
    if len(node.interfaces) > MAX_INTERFACES:
        raise LabError(f"{node.name} has more than VNS's {MAX_INTERFACES} interfaces")
    # CS640's needs a name with an r. Without -s some starters would call a public server.
    name = node.hostname if node.hostname.startswith("r") else f"r{node.hostname}"
    words = ["-v", name[:31]] * (node.io_method is IoMethod.VNS_JAVA) + [
        "-s",
        SERVER_ADDRESS,
        "-p",
        str(port),
    ]
    for option, file, rows in (
        ("-r", Path(path), list(_rows(table, node))),
        ("-a", Path(path).with_suffix(".arp.txt"), list(macs.items())),
    ):
        file.write_text("".join(f"{' '.join(row)}\n" for row in rows))
        words += [option, str(file)] * bool(rows)
    return words


def static_arp_table(
    node: Node, given: Mapping[str, str] | None, neighbours: Iterable[Interface]
) -> Mapping[str, str]:
    """Those that are given, or for None those of the topology."""
    if node.io_method is not IoMethod.VNS_JAVA or given is not None:
        return given or {}
    known = [*node.interfaces, *neighbours] if node.static_arp else []
    return {str(a.ip): interface.mac for interface in known for a in interface.addresses}


def _rows(table: str, node: Node) -> Iterator[tuple[str, str, str, str]]:
    names = list(interface_names(node))
    for prefix, gateway, mask, number in map(str.split, table.splitlines()):
        is_refused = node.io_method is IoMethod.VNS_JAVA and prefix == mask == "0.0.0.0"
        for start, width in _DEFAULT_ROUTE_PARTS if is_refused else [(prefix, mask)]:
            yield start, gateway, width, names[int(number)]
    if node.io_method is IoMethod.VNS and not table:  # `sr` ends if it has no route at all
        for name, interface in zip(names, node.interfaces, strict=True):
            assert interface.address
            subnet = interface.address.network
            yield str(subnet.network_address), "0.0.0.0", str(subnet.netmask), name
