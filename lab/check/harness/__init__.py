"""The test harness: it starts a device, sends it frames and records what comes back.

The harness knows no protocol. A check reaches a device only through `Wires`, `Device` and `Hosts`,
which a `Backend` makes.
"""

from scapy.config import conf

# No check needs the machine's own routes. Reading them is slow, and gVisor's confuse Scapy.
conf.route_autoload = conf.route6_autoload = False
