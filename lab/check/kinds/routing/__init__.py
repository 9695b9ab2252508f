"""This package checks any routing protocol, by what a network of its routers does with packets.

The protocol's messages are never read, so there is no model and no list of faults. `network.py`
runs the copies of a submission, `probes.py` follows packets through them, and `checks.py` has the
checks.
"""

from lab.check.definition import checks_in
from lab.check.kinds.routing import checks

CHECKS = checks_in(vars(checks))
