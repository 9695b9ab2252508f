"""This module builds and parses BPDUs, the messages of the spanning tree (IEEE 802.1D, clause 9).

A BPDU is an IEEE 802.3 frame: in place of an ethertype it has the length of its payload. The
payload begins with three bytes of LLC, which say that a BPDU follows. There are two types:

- A *configuration BPDU* says who the root is, and how far away it is.
- A *topology change notification* has no further fields.
"""

import struct
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.wire import ethernet

GROUP_MAC = bytes.fromhex("0180c2000000")
TICKS_PER_SECOND = 256
"""A BPDU counts its times in these ticks."""

_LLC = b"\x42\x42\x03"
_HEADER = struct.Struct("!3sHBB")  # LLC, protocol, version, type
_CONFIGURATION = struct.Struct("!BQIQHHHHH")  # flags, a priority vector, and four times
_CONFIGURATION_TYPE, _NOTIFICATION_TYPE = 0x00, 0x80
_TOPOLOGY_CHANGE, _ACKNOWLEDGEMENT = 0x01, 0x80
_MAX_LENGTH = 1500
_MAX_COST = 0xFFFFFFFF


class PriorityVector(NamedTuple):
    """A PriorityVector describes a path to the root. Of two vectors, the smaller one is better.

    Python compares tuples field by field, which is exactly the order that the standard asks for.
    """

    root: int
    """This is the id of the root bridge: its priority (2 bytes) followed by its MAC."""
    cost: int
    bridge: int
    port: int
    """`bridge` and `port` are the sender's ids, and `cost` is the sender's cost to the root."""


class Timers(NamedTuple):
    """The Timers are in seconds. The root sets them for the whole tree."""

    max_age: float
    hello: float
    forward_delay: float


class Configuration(NamedTuple):
    """A Configuration is a configuration BPDU."""

    vector: PriorityVector
    age: float
    """This is the time since the root sent the BPDU that has caused this one."""
    timers: Timers
    topology_change: bool = False
    acknowledgement: bool = False


class Notification(NamedTuple):
    """A Notification tells the root that the tree has changed."""


def parse(frame: bytes) -> Configuration | Notification:
    """Parse a whole frame. Raise `Malformed` if it is not one of the two types of BPDU."""
    length = int.from_bytes(frame[ethernet.ETHERTYPE], "big")
    payload = frame[ethernet.PAYLOAD][:length]
    if length > _MAX_LENGTH or len(payload) < _HEADER.size:
        raise Malformed(Drop.BAD_BPDU)
    llc, protocol, _version, bpdu_type = _HEADER.unpack_from(payload)
    if llc != _LLC or protocol != 0:
        raise Malformed(Drop.BAD_BPDU)
    if bpdu_type == _NOTIFICATION_TYPE:
        return Notification()
    if bpdu_type != _CONFIGURATION_TYPE or len(payload) < _HEADER.size + _CONFIGURATION.size:
        raise Malformed(Drop.BAD_BPDU)
    flags, root, cost, bridge, port, *ticks = _CONFIGURATION.unpack_from(payload, _HEADER.size)
    age, *timers = (value / TICKS_PER_SECOND for value in ticks)
    return Configuration(
        PriorityVector(root, cost, bridge, port),
        age,
        Timers(*timers),
        bool(flags & _TOPOLOGY_CHANGE),
        bool(flags & _ACKNOWLEDGEMENT),
    )


def build(source_mac: bytes, bpdu: Configuration | Notification) -> bytes:
    """Return the whole frame."""
    if isinstance(bpdu, Notification):
        payload = _HEADER.pack(_LLC, 0, 0, _NOTIFICATION_TYPE)
    else:
        flags = _TOPOLOGY_CHANGE if bpdu.topology_change else 0
        if bpdu.acknowledgement:
            flags |= _ACKNOWLEDGEMENT
        vector = bpdu.vector._replace(cost=min(bpdu.vector.cost, _MAX_COST))
        ticks = (round(seconds * TICKS_PER_SECOND) for seconds in (bpdu.age, *bpdu.timers))
        payload = _HEADER.pack(_LLC, 0, 0, _CONFIGURATION_TYPE)
        payload += _CONFIGURATION.pack(flags, *vector, *ticks)
    return GROUP_MAC + source_mac + len(payload).to_bytes(2, "big") + payload


def format_bridge_id(bridge: int) -> str:
    """Return the id as Linux shows it: the priority, a dot and the MAC, all in hexadecimal."""
    digits = f"{bridge:016x}"
    return f"{digits[:4]}.{digits[4:]}"
