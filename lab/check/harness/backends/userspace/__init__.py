"""Checking with no privileges: wires made of Unix sockets, and hosts that the checker plays.

A library is preloaded into the router, and turns each raw socket into a connection to `kernel.py`.
That, a VNS bridge, a played host and a check's own wires all plug into the played cables. One
thread, in `pump.py`, moves the frames.
"""
