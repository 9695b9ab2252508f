"""This module describes a router's simulated interfaces to it, in each way that Linux would.

It writes three things into the device's folder, which `preload/interfaces.c` uses:

- The file `interfaces` is a table from which the library answers ioctl, getifaddrs and the like.
- The folder `net` replaces /sys/class/net.
- The file `dev` replaces /proc/net/dev.

It also answers the router's netlink requests, as rtnetlink(7) describes. The constants have the
names that Linux's headers give them.
"""

import errno
import socket
import struct
from ipaddress import IPv4Interface
from pathlib import Path

from lab.check.harness.backends.simulated.network import SimulatedNetwork
from lab.topology.model import Interface, Node
from router.linux import netlink

_TABLE_ROW = struct.Struct("=16s6sH4s4sII")
"""This is `struct interface` of preload.h: name, MAC, type, address, netmask, MTU and flags."""
_NLMSGHDR = struct.Struct("=IHHII")
"""Every netlink message begins with its length, type, flags, sequence number and port id."""
_IFINFOMSG = struct.Struct("=2xHiI4x")
"""A message about a link continues with its hardware type, index and flags."""
_IFADDRMSG = struct.Struct("=BB2xI")
"""A message about an address continues with its family, prefix length and interface index."""

_RTM_GETLINK = 18
# The message types come in groups of four, such as RTM_NEWLINK, DELLINK, GETLINK and SETLINK.
_RTM_GROUP_SIZE = 4
_RTM_GET_OFFSET = 2
_NLM_F_MULTI = 0x2
_NLM_F_DUMP = 0x300
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_OPERSTATE, _IFLA_CARRIER = 1, 3, 4, 16, 33
_IFA_ADDRESS, _IFA_LOCAL, _IFA_LABEL = 1, 2, 3
_IF_OPER_DOWN, _IF_OPER_UP = 2, 6
_ARPHRD_ETHER, _ARPHRD_LOOPBACK = 1, 772
_IFF_UP, _IFF_BROADCAST, _IFF_LOOPBACK, _IFF_RUNNING = 0x1, 0x2, 0x8, 0x40
_IFF_MULTICAST, _IFF_LOWER_UP = 0x1000, 0x10000

_LOOPBACK_MTU = 65536
_DEV_COUNTERS = " 0" * 16
"""/proc/net/dev has 16 counters for each interface. Here they are always 0."""
_DEV_HEADING = """\
Inter-|   Receive                                                |  Transmit
 face |bytes packets errs drop fifo frame compressed multicast|bytes packets errs drop fifo colls \
carrier compressed
"""


class EmulatedInterfaces:
    """EmulatedInterfaces describes the interfaces of one node, and a loopback interface."""

    def __init__(self, node: Node, network: SimulatedNetwork, folder: Path) -> None:
        self._network = network
        self._folder = folder
        self._loopback = Interface(
            node.name, "lo", "00:00:00:00:00:00", _LOOPBACK_MTU, IPv4Interface("127.0.0.1/8")
        )
        interfaces = [self._loopback, *node.interfaces]
        self.indexes = {interface: index for index, interface in enumerate(interfaces, 1)}
        """This maps each interface to its ifindex. As on Linux, the loopback interface has 1."""
        (folder / "interfaces").touch()
        self.write()

    def write(self) -> None:
        """Write the present state of the interfaces to the files that the router reads."""
        # The table is overwritten in place, because the router has mapped it into its memory.
        with open(self._folder / "interfaces", "r+b") as table:
            table.write(b"".join(map(self._table_row, self.indexes)))
        counters = (f"{interface.name:>6}:{_DEV_COUNTERS}\n" for interface in self.indexes)
        (self._folder / "dev").write_text(_DEV_HEADING + "".join(counters))
        for interface, index in self.indexes.items():
            up = self._is_up(interface)
            hardware_type, _ = self._type_and_flags(interface)
            files = {
                "address": interface.mac,
                "mtu": interface.mtu,
                "ifindex": index,
                "type": hardware_type,
                "carrier": 1 if up else 0,
                "operstate": "up" if up else "down",
            }
            folder = self._folder / "net" / interface.name
            folder.mkdir(parents=True, exist_ok=True)
            for name, value in files.items():
                (folder / name).write_text(f"{value}\n")

    def link_notification(self, interface: Interface) -> bytes:
        """Return the netlink message that reports a change of an interface's carrier."""
        return _message(netlink.NEW_LINK, self._link_body(interface))

    def answer(self, request: bytes, port_id: int) -> list[bytes]:
        """Return the messages that answer a netlink request from the socket with this port id.

        A router can list the links and the IPv4 addresses, or ask for one link. Any other list is
        empty. Every other request gets an error, so the router can change nothing.
        """
        if len(request) < _NLMSGHDR.size:
            return []
        _, message_type, flags, sequence, _ = _NLMSGHDR.unpack_from(request)
        header, body = request[: _NLMSGHDR.size], request[_NLMSGHDR.size :]

        is_get = message_type % _RTM_GROUP_SIZE == _RTM_GET_OFFSET
        if is_get and (flags & _NLM_F_DUMP) == _NLM_F_DUMP:  # a dump is a request for a whole list
            return [
                _message(answer_type, answer_body, _NLM_F_MULTI, sequence, port_id)
                for answer_type, answer_body in self._dump(message_type, body)
            ]
        if message_type == _RTM_GETLINK and (interface := self._requested_link(body)):
            return [_message(netlink.NEW_LINK, self._link_body(interface), 0, sequence, port_id)]
        error = errno.ENODEV if message_type == _RTM_GETLINK else errno.EOPNOTSUPP
        return [_message(netlink.ERROR, struct.pack("=i", -error) + header, 0, sequence, port_id)]

    def _dump(self, request_type: int, request_body: bytes) -> list[tuple[int, bytes]]:
        """Return the type and the body of each message that answers a request for a list."""
        family = request_body[:1]
        messages = []
        if request_type == _RTM_GETLINK:
            messages = [(netlink.NEW_LINK, self._link_body(each)) for each in self.indexes]
        elif request_type == netlink.GET_ADDRESSES and family != bytes([socket.AF_INET6]):
            with_address = (each for each in self.indexes if each.address)
            messages = [(netlink.NEW_ADDRESS, self._address_body(each)) for each in with_address]
        no_error = struct.pack("=i", 0)
        return [*messages, (netlink.DONE, no_error)]

    def _requested_link(self, body: bytes) -> Interface | None:
        """Return the interface that a request names: by its index, or else by IFLA_IFNAME."""
        _, wanted_index, _ = _IFINFOMSG.unpack_from(body.ljust(_IFINFOMSG.size, b"\0"))
        attributes = body[_IFINFOMSG.size :]
        for interface, index in self.indexes.items():
            name_attribute = struct.pack("=H", _IFLA_IFNAME) + _c_string(interface.name)
            if wanted_index == index or (wanted_index == 0 and name_attribute in attributes):
                return interface
        return None

    def _is_up(self, interface: Interface) -> bool:
        return interface is self._loopback or self._network.has_carrier(interface)

    def _type_and_flags(self, interface: Interface) -> tuple[int, int]:
        flags = _IFF_UP
        if self._is_up(interface):
            flags |= _IFF_RUNNING | _IFF_LOWER_UP
        if interface is self._loopback:
            return _ARPHRD_LOOPBACK, flags | _IFF_LOOPBACK
        return _ARPHRD_ETHER, flags | _IFF_BROADCAST | _IFF_MULTICAST

    def _table_row(self, interface: Interface) -> bytes:
        address = interface.address or IPv4Interface("0.0.0.0/0")  # A switch's ports have none.
        hardware_type, flags = self._type_and_flags(interface)
        return _TABLE_ROW.pack(
            interface.name.encode(),
            interface.to_port().mac,
            hardware_type,
            address.ip.packed,
            address.netmask.packed,
            interface.mtu,
            flags,
        )

    def _link_body(self, interface: Interface) -> bytes:
        """Return the body of the RTM_NEWLINK message that describes an interface."""
        hardware_type, flags = self._type_and_flags(interface)
        up = self._is_up(interface)
        attributes = {
            _IFLA_ADDRESS: interface.to_port().mac,
            _IFLA_IFNAME: _c_string(interface.name),
            _IFLA_MTU: struct.pack("=I", interface.mtu),
            _IFLA_OPERSTATE: bytes([_IF_OPER_UP if up else _IF_OPER_DOWN]),
            _IFLA_CARRIER: bytes([1 if up else 0]),
        }
        header = _IFINFOMSG.pack(hardware_type, self.indexes[interface], flags)
        return header + _pack_attributes(attributes)

    def _address_body(self, interface: Interface) -> bytes:
        """Return the body of the RTM_NEWADDR message that describes an interface's address."""
        attributes = {
            _IFA_ADDRESS: interface.ip.packed,
            _IFA_LOCAL: interface.ip.packed,
            _IFA_LABEL: _c_string(interface.name),
        }
        prefix_length = interface.to_port().prefix_length
        header = _IFADDRMSG.pack(socket.AF_INET, prefix_length, self.indexes[interface])
        return header + _pack_attributes(attributes)


def _message(
    message_type: int, body: bytes, flags: int = 0, sequence: int = 0, port_id: int = 0
) -> bytes:
    return _NLMSGHDR.pack(_NLMSGHDR.size + len(body), message_type, flags, sequence, port_id) + body


def _pack_attributes(attributes: dict[int, bytes]) -> bytes:
    return b"".join(netlink.attribute(number, value) for number, value in attributes.items())


def _c_string(text: str) -> bytes:
    return text.encode() + b"\0"
