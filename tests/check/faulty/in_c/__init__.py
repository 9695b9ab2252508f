"""Mistakes in a PCom solution, most of them as students have really made them."""

from tests.check.faulty.in_c import arp, fatal, forwarding, harmless, icmp, lookup, unforeseen

MISTAKES = [m for module in (arp, forwarding, lookup, icmp, unforeseen) for m in module.MISTAKES]
FATAL = fatal.MISTAKES
HARMLESS = harmless.MISTAKES + unforeseen.HARMLESS
