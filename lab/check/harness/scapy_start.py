"""Imported before Scapy's layers. They read IPv6 routes, and gVisor's confuse them."""

from importlib import import_module

from scapy.config import conf

try:
    import_module("scapy.route6")
except (KeyError, OSError):  # no check needs them
    conf.route6_autoload = False
