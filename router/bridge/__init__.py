"""This package is an Ethernet switch, or *bridge*. It has no I/O and no clock.

Start reading at `core.py`, which decides what happens to a frame. `mac_table.py` remembers where
each MAC address is, and `spanning_tree.py` blocks the ports that would close a loop.

The supported interface is the `lab-switch` command, which is in `linux/switch_cli.py`.
"""
