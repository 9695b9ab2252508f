"""The test harness: it starts a device, sends it frames and records what comes back.

The harness knows no protocol. A check reaches a device only through `Wires`, `Device` and `Hosts`,
which a `Backend` makes.
"""

from lab.check.harness import scapy_start  # noqa: F401
