"""What a check is given: one router among played neighbours, or a whole network of them.

A check reaches a router only through `Wires`, `Subject` and `Hosts`, which a `Place` makes:
`in_lab.py` in a lab, and `on_sockets` with no privileges.
"""

from lab.check.bench import scapy_start  # noqa: F401
from lab.check.bench.frames import VALID, Frame
from lab.check.bench.neighbour import BROADCAST, Neighbour
from lab.check.bench.network import Network
from lab.check.bench.one_router import PATIENCE, Bench, Match
from lab.check.bench.style import Style

__all__ = [
    "BROADCAST",
    "PATIENCE",
    "VALID",
    "Bench",
    "Frame",
    "Match",
    "Neighbour",
    "Network",
    "Style",
]
