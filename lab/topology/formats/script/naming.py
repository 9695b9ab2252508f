"""These patterns match the names that scripts usually give to routers, hosts and switches."""

import re

# Examples are r1, rtr-a, rb, gw and edge_router.
ROUTER = re.compile(r"(r|rt|rtr|gw)[\d_-].*|r[a-z]?|gw|.*(router|gateway).*", re.IGNORECASE)
# Examples are h1, ha, pc2 and server.
HOST = re.compile(r"h[\d_-].*|h[a-z]?|(host|pc|client|server|sender|receiver).*", re.IGNORECASE)
# Examples are sw1, br0, hub and myswitch2.
SWITCH = re.compile(r"(sw|br)[\d_-].*|hub[\d_-]*|.*(switch|bridge)[\d_-]*", re.IGNORECASE)
