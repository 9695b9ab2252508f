"""These patterns match the names that scripts usually give to routers, hosts and switches."""

import re

ROUTER = re.compile(r"(r|rt|rtr|gw)[\d_-].*|r[a-z]?|gw|.*(router|gateway).*", re.IGNORECASE)
HOST = re.compile(r"h[\d_-].*|h[a-z]?|(host|pc|client|server|sender|receiver).*", re.IGNORECASE)
SWITCH = re.compile(r"(sw|br)[\d_-].*|hub[\d_-]*|.*(switch|bridge)[\d_-]*", re.IGNORECASE)
