"""This package finds the setting that explains why a goal is not met.

It runs only after a real probe has failed, and it names a setting only with evidence.

- `firewall.py` finds the rule whose counter rose during a probe.
- `tables.py` follows a packet through the nodes' routing tables.
- `daemons.py` explains a route that a routing daemon should have made.
- `bgp.py` does that for the sessions and the policies of BGP.
- `dhcp.py` leads from a host's wrong setting to the server that gave it.
- `links.py` compares the two ends of a link.
"""
