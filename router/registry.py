"""This module lists the routing protocols. To add a protocol, add its entry to `PROTOCOLS`.

`custom/entry.py` makes the entry of a protocol in a user's file.
"""

from typing import Any

from router.nrp.entry import NRP
from router.ospf.entry import OSPF
from router.rip.entry import RIP
from router.routing import ProtocolEntry
from router.wire import ethernet

PROTOCOLS: dict[str, ProtocolEntry[Any]] = {entry.name: entry for entry in (NRP, OSPF, RIP)}
DEFAULT: ProtocolEntry[Any] = NRP
"""A router runs this protocol unless the user chooses another."""

ETHERTYPES = tuple({entry.ethertype for entry in PROTOCOLS.values()} - {ethernet.IPV4})
"""These ethertypes belong to the protocols that run directly on Ethernet."""
USERS_KERNEL_NUMBER = 78
"""The kernel marks the routes of a user's own protocol with this number, which has no other use."""
TITLE_BY_KERNEL_NUMBER = {
    **{entry.kernel_number: entry.title for entry in PROTOCOLS.values()},
    USERS_KERNEL_NUMBER: "your protocol",
}

Configured = tuple[ProtocolEntry[Any], Any]
"""This is a protocol together with the settings that it runs with."""
