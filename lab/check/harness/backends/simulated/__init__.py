"""This package simulates links, switches and hosts, for the backends that have no lab.

`network.py` carries frames between interfaces, and `wires.py` connects a check to it. `host.py` is
the IP stack of one host. `hosts.py` runs ping and other tools on it, with `flow.py` and `tcp.py`.
"""
