"""This package is the assignment checker. A teacher's own checks import the names exported here.

A check sees a router only from outside, with Scapy on real veth links, and shares no logic with
the lab's own router. Start reading at `run/runner.py`. The package `harness` starts a router and
exchanges frames with it, `kinds` has the checks, and `engine` finds out why a check failed.
"""

import router  # noqa: F401  (this makes the old names of `Bench` and `Frame` work)
from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.network import Network

__all__ = ["Bench", "Failure", "Frame", "Neighbour", "Network", "check"]
