"""An IPv4 router: ARP, trie-based forwarding, ICMP and the NRP routing protocol.

Start reading at `core.py`, then `forwarding.py`. Only `linux/` has sockets or a clock.
The supported interface is the `lab-router` command; the modules are there to be read.
"""

from router import old_names

old_names.install()
