"""The test harness starts a device, sends it frames and records the frames that it sends back.

A device is the program under test, usually a student's router. The harness knows no protocol. A
check reaches the device only through three interfaces, which a `Backend` provides: `Device` starts
and stops it, `Wires` carry frames to it and from it, and `Hosts` send traffic through it.
"""

from scapy.config import conf

# No check needs the machine's own routes. Scapy reads them slowly, and gVisor's routes confuse it.
conf.route_autoload = conf.route6_autoload = False
