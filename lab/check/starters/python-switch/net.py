"""This module sends and receives Ethernet frames, and reads the switch's configuration.

A MAC is six bytes. You do not need to change this file.
"""

import select
import socket
import struct
import sys
from dataclasses import dataclass

# These constants are Linux's. `man 7 packet` explains them.
_ETH_P_ALL = 3
_SOL_PACKET = 263
_PACKET_AUXDATA = 8
_TP_STATUS_VLAN_VALID = 0x10


@dataclass
class Config:
    """A Config has the settings of the whole switch. Times are in seconds."""

    priority: int = 32768
    spanning_tree: bool = True
    hello: float = 2
    max_age: float = 20
    forward_delay: float = 15
    ageing: float = 300


class Port:
    """A Port is one of the switch's interfaces.

    It has a `name`, a `mac`, a `number` that starts at 1, and a list of `vlans`. If `is_trunk` is
    false, it is an access port, and the list has one VLAN.
    """

    def __init__(self, name: str, number: int) -> None:
        self.name = name
        self.number = number
        self.vlans = [1]
        self.is_trunk = False
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self.socket.bind((name, _ETH_P_ALL))
        _name, _protocol, _packet_type, _hardware_type, mac = self.socket.getsockname()
        self.mac: bytes = mac

    def send(self, frame: bytes) -> None:
        """Send a whole frame out of this port. On a trunk, you must have put in its tag."""
        try:
            self.socket.send(frame)
        except OSError as error:
            print(f"{self.name}: cannot send {len(frame)} bytes: {error.strerror}")


class Network:
    """A Network has the switch's `ports` and its `config`, and receives its frames.

    `arguments` are the path of the configuration, and then the names of the interfaces.
    """

    def __init__(self, arguments: list[str]) -> None:
        if len(arguments) < 2:
            sys.exit("usage: switch CONFIG IFACE...")
        self.ports = [Port(name, number) for number, name in enumerate(arguments[1:], 1)]
        self.config = Config()
        with open(arguments[0]) as file:
            for line in file:
                self._read_line(line.split())
        self._by_socket = {port.socket: port for port in self.ports}
        self._ready: list[socket.socket] = []

    def receive(self, timeout: float | None = None) -> tuple[Port, bytes] | None:
        """Wait for a frame, and return the port that received it together with the frame.

        Wait for at most `timeout` seconds, or for ever by default. Return None if there is no
        frame. That can also happen before the timeout.
        """
        # The ready sockets take turns, so that a busy port cannot starve the others.
        if not self._ready:
            self._ready, _, _ = select.select(list(self._by_socket), [], [], timeout)
        if not self._ready:
            return None
        sock = self._ready.pop()
        try:
            frame, ancillary, _, address = sock.recvmsg(65536, 64, socket.MSG_DONTWAIT)
        except OSError:  # the link has just gone down
            return None
        if address[2] == socket.PACKET_OUTGOING:  # the frame is leaving through this port
            return None
        # Linux takes the VLAN tag out of a frame, and reports it separately. Put it back.
        for _level, _type, auxdata in ancillary:
            status, control, tag_type = struct.unpack("=I12xHH", auxdata)
            if status & _TP_STATUS_VLAN_VALID:
                frame = frame[:12] + struct.pack("!HH", tag_type, control) + frame[12:]
        return self._by_socket[sock], frame

    def _read_line(self, words: list[str]) -> None:
        match words:
            case ["priority", number]:
                self.config.priority = int(number)
            case ["access" | "trunk" as kind, name, *vlans]:
                port = next(port for port in self.ports if port.name == name)
                port.is_trunk = kind == "trunk"
                port.vlans = [int(vlan) for vlan in vlans]
            case ["set", "spanning_tree", value]:
                self.config.spanning_tree = value == "on"
            case ["set", "hello" | "max_age" | "forward_delay" | "ageing" as name, value]:
                setattr(self.config, name, float(value))
