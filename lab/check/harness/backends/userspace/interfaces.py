"""What a router is told of its interfaces: by the library's table, by /sys, and by netlink."""

import errno
import socket
import struct
from ipaddress import IPv4Interface
from pathlib import Path

from lab.check.harness.backends.simulated.network import SimulatedNetwork
from lab.topology.model import Interface, Node
from router.linux import netlink

_ROW = struct.Struct("=16s6sH4s4sII")  # struct interface
_HEADER = struct.Struct("=IHHII")
_GET_LINKS, _DUMP, _NLM_F_MULTI = 18, 0x300, 0x2
_ETHERNET, _LOOPBACK = 1, 772
_ETHERNET_FLAGS, _LOOPBACK_FLAGS, _LOWER_UP = 0x1003, 0x9, 0x10000
_LINK_REQUEST = struct.Struct("=4xi8x")  # struct ifinfomsg, of which only the index is used
_DEV_HEADING = """\
Inter-|   Receive                                                |  Transmit
 face |bytes packets errs drop fifo frame compressed multicast|bytes packets errs drop fifo colls \
carrier compressed
"""


class EmulatedInterfaces:
    def __init__(self, node: Node, cables: SimulatedNetwork, folder: Path) -> None:
        self._cables, self._folder = cables, folder
        self._lo = Interface(
            node.name, "lo", "00:00:00:00:00:00", 65536, IPv4Interface("127.0.0.1/8")
        )
        self.indexes = {i: index for index, i in enumerate([self._lo, *node.interfaces], 1)}
        (folder / "interfaces").touch()
        self.write()

    def write(self) -> None:
        """In place, since the router has the table mapped."""
        with open(self._folder / "interfaces", "r+b") as table:
            table.write(b"".join(map(self._row, self.indexes)))
        counters = (f"{interface.name:>6}:{' 0' * 16}\n" for interface in self.indexes)
        (self._folder / "dev").write_text(_DEV_HEADING + "".join(counters))
        for interface, index in self.indexes.items():
            up = self._is_up(interface)
            folder = self._folder / "net" / interface.name
            folder.mkdir(parents=True, exist_ok=True)
            values = {"address": interface.mac, "mtu": interface.mtu, "ifindex": index}
            values["type"] = self._type_and_flags(interface)[0]
            values |= {"carrier": int(up), "operstate": "up" if up else "down"}
            for name, value in values.items():
                (folder / name).write_text(f"{value}\n")

    def link_notification(self, interface: Interface) -> bytes:
        """The netlink message that tells of a change to its carrier."""
        return _message(netlink.NEW_LINK, 0, 0, 0, self._link(interface))

    def answer(self, request: bytes, port: int) -> list[bytes]:
        """To a netlink request. There are links and addresses, and nothing can be changed."""
        if len(request) < _HEADER.size:
            return []
        _, kind, flags, number, _ = _HEADER.unpack_from(request)
        if flags & _DUMP != _DUMP or kind % 4 != _GET_LINKS % 4:
            if kind == _GET_LINKS and (wanted := self._asked_for(request[_HEADER.size :])):
                return [_message(netlink.NEW_LINK, 0, number, port, self._link(wanted))]
            cause = errno.ENODEV if kind == _GET_LINKS else errno.EOPNOTSUPP
            error = struct.pack("=i", -cause) + request[: _HEADER.size]
            return [_message(netlink.ERROR, 0, number, port, error)]
        wants_ipv4 = request[_HEADER.size :][:1] != bytes([socket.AF_INET6])
        bodies = []
        if kind == _GET_LINKS:
            bodies = [self._link(interface) for interface in self.indexes]
        elif kind == netlink.GET_ADDRESSES and wants_ipv4:
            bodies = [self._address(interface) for interface in self.indexes]
        answers = [*((kind - 2, body) for body in bodies), (netlink.DONE, bytes(4))]
        return [_message(kind, _NLM_F_MULTI, number, port, body) for kind, body in answers]

    def _asked_for(self, body: bytes) -> Interface | None:
        """A request for one link gives its index, or else its name as the attribute IFLA_IFNAME."""
        (index,) = _LINK_REQUEST.unpack_from(body.ljust(_LINK_REQUEST.size, b"\0"))
        for interface, own in self.indexes.items():
            name = struct.pack("=H", 3) + _text(interface.name)
            if index == own or (not index and name in body[_LINK_REQUEST.size :]):
                return interface
        return None

    def _is_up(self, interface: Interface) -> bool:
        return interface is self._lo or self._cables.has_carrier(interface)

    def _type_and_flags(self, interface: Interface) -> tuple[int, int]:
        carrier = (netlink.HAS_CARRIER | _LOWER_UP) * self._is_up(interface)
        if interface is self._lo:
            return _LOOPBACK, _LOOPBACK_FLAGS | carrier
        return _ETHERNET, _ETHERNET_FLAGS | carrier

    def _row(self, i: Interface) -> bytes:
        assert i.address
        (kind, flags), mask = self._type_and_flags(i), i.address.netmask.packed
        return _ROW.pack(i.name.encode(), i.to_port().mac, kind, i.ip.packed, mask, i.mtu, flags)

    def _link(self, i: Interface) -> bytes:
        kind, flags = self._type_and_flags(i)
        state, carrier = (b"\6", b"\1") if self._is_up(i) else (b"\2", b"\0")
        # IFLA_ADDRESS, IFLA_IFNAME, IFLA_MTU, IFLA_OPERSTATE and IFLA_CARRIER
        values = {
            1: i.to_port().mac,
            3: _text(i.name),
            4: struct.pack("=I", i.mtu),
            16: state,
            33: carrier,
        }
        return struct.pack("=2xHiI4x", kind, self.indexes[i], flags) + _attributes(values)

    def _address(self, i: Interface) -> bytes:
        start = struct.pack("=BB2xI", socket.AF_INET, i.to_port().prefix_length, self.indexes[i])
        # IFA_ADDRESS, IFA_LOCAL and IFA_LABEL
        return start + _attributes({1: i.ip.packed, 2: i.ip.packed, 3: _text(i.name)})


def _message(kind: int, flags: int, number: int, port: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind, flags, number, port) + body


def _attributes(values: dict[int, bytes]) -> bytes:
    return b"".join(netlink.attribute(name, value) for name, value in values.items())


def _text(name: str) -> bytes:
    return name.encode() + b"\0"
