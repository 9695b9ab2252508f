"""Mistakes in a PCom solution, most of them as students have really made them."""

from tests.check.faulty.in_c import arp, fatal, forwarding, harmless, icmp, lookup

MISTAKES = arp.MISTAKES + forwarding.MISTAKES + lookup.MISTAKES + icmp.MISTAKES
FATAL = fatal.MISTAKES
HARMLESS = harmless.MISTAKES
