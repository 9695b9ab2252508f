"""This package is an IPv4 router, with ARP, forwarding, ICMP and routing protocols.

Start reading at `forwarding.py`, which decides what happens to an IPv4 packet. `core.py` then shows
how the parts fit together. These parts are the core, which has no sockets and no clock. `linux/`
connects the core to real interfaces. `fast_path/` only makes the router faster, so you can skip it.

`registry.py` lists the routing protocols, and each has a folder. `bridge/` is an Ethernet switch,
which is built in the same way.

The supported interface is the `lab-router` command, and the classes `Protocol` and `Peer` for a
routing protocol of your own. The modules are there to be read.
"""

from router import old_names
from router.custom.api import Peer, Protocol

__all__ = ["Peer", "Protocol"]

old_names.install()
