"""The files that a VNS router reads, in the forms that its starter code takes."""

from collections.abc import Iterator, Mapping

from lab.topology.model import Interface, Node, Via

# CS640's reader refuses the address 0.0.0.0. These cover every other first byte.
_ALL_BUT_ZERO = [(f"{1 << n}.0.0.0", f"{256 - (1 << n)}.0.0.0") for n in range(8)]


def interface_names(node: Node) -> dict[str, Interface]:
    """They are the node's own, but CS640's must be letters and digits."""
    if node.via is Via.VNS_JAVA and not all(i.name.isalnum() for i in node.interfaces):
        return {f"eth{number}": interface for number, interface in enumerate(node.interfaces, 1)}
    return {interface.name: interface for interface in node.interfaces}


def routes(table: str, node: Node) -> str:
    """`table` has PCom's four columns, which end in an interface's number."""
    return "".join(f"{' '.join(row)}\n" for row in _rows(table, node))


def _rows(table: str, node: Node) -> Iterator[tuple[str, str, str, str]]:
    names = list(interface_names(node))
    for prefix, gateway, mask, number in map(str.split, table.splitlines()):
        is_refused = node.via is Via.VNS_JAVA and prefix == mask == "0.0.0.0"
        for start, width in _ALL_BUT_ZERO if is_refused else [(prefix, mask)]:
            yield start, gateway, width, names[int(number)]
    if node.via is Via.VNS and not table:  # `sr` ends if it has no route at all
        for name, interface in zip(names, node.interfaces, strict=True):
            assert interface.address
            subnet = interface.address.network
            yield str(subnet.network_address), "0.0.0.0", str(subnet.netmask), name


def arp_cache(macs: Mapping[str, str]) -> str:
    return "".join(f"{address} {mac}\n" for address, mac in macs.items())
