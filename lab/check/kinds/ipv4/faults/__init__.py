"""This package lists the known mistakes of IPv4 routers.

A *fault* replaces one rule of the model with a wrong rule. The replacement takes the model
(`model`), the rule that it replaces (`correct`), and that rule's arguments. A finding shows "Your
router" with the fault's text, and then the rule's docstring, which says what is correct. A fault
that needs other advice gives it as the third argument of `make_faults`.

A *value source* explains where a wrong value in one field has come from.

The order of the faults matters. If two explain a router equally well, the earlier one is named.
"""

from lab.check.kinds.ipv4.faults import arp, lookup, packets, queue
from lab.check.kinds.ipv4.faults.lookup import describe_table_failure
from lab.check.kinds.ipv4.faults.value_sources import VALUE_SOURCES

FAULTS = [*arp.FAULTS, *queue.FAULTS, *lookup.FAULTS, *packets.FAULTS]

__all__ = ["FAULTS", "VALUE_SOURCES", "describe_table_failure"]
