"""Known mistakes of IPv4 routers. Each replaces one rule of the model, or explains a wrong value.

A replacement takes the model (`m`), the rule that it replaces (`right`), and that rule's arguments.
Its words follow "Your router", and the rule's docstring then says what is right.
"""

from lab.check.kinds.ipv4.faults import arp, lookup, packets, queue
from lab.check.kinds.ipv4.faults.lookup import describe_table_failure
from lab.check.kinds.ipv4.faults.value_sources import VALUE_SOURCES

FAULTS = [*arp.FAULTS, *queue.FAULTS, *lookup.FAULTS, *packets.FAULTS]

__all__ = ["FAULTS", "VALUE_SOURCES", "describe_table_failure"]
