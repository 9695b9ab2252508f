"""This module describes the ports of a switch."""

from dataclasses import dataclass
from enum import Enum

from router.wire import vlan

DEFAULT_COST = 2
"""IEEE 802.1D-1998 recommends this cost for 10 Gb/s, which is the speed that a veth reports."""


class PortRole(Enum):
    """A PortRole is a port's place in the spanning tree."""

    ROOT = "root"
    """This port has the switch's best path to the root."""
    DESIGNATED = "designated"
    """This port is its link's best path to the root."""
    ALTERNATE = "alternate"
    """This port would close a loop."""
    DISABLED = "disabled"


class PortState(Enum):
    """A PortState says what a port does with ordinary frames. It does not affect BPDUs."""

    DISABLED = "disabled"
    BLOCKING = "blocking"
    LISTENING = "listening"
    LEARNING = "learning"
    """The port learns from the frames that it receives, but then drops them."""
    FORWARDING = "forwarding"


@dataclass(eq=False, slots=True)
class BridgePort:
    """A BridgePort is one interface of a switch."""

    name: str
    mac: bytes
    vlans: frozenset[int] = frozenset([vlan.DEFAULT])
    is_trunk: bool = False
    """Every frame on a trunk has a tag. An access port is in one VLAN, and has no tags."""
    cost: int = DEFAULT_COST
    up: bool = True
    """This is true while the link has a carrier."""
    role: PortRole = PortRole.DISABLED
    state: PortState = PortState.DISABLED
    received: int = 0
    sent: int = 0
