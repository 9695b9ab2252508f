"""These are mistakes in a PCom solution in C. Students have really made most of them."""

from tests.check.faulty.in_c import arp, fatal, forwarding, harmless, icmp, lookup, unforeseen

MISTAKES = [m for module in (arp, forwarding, lookup, icmp, unforeseen) for m in module.MISTAKES]
FATAL = fatal.MISTAKES
HARMLESS = harmless.MISTAKES + unforeseen.HARMLESS
