"""This backend checks routers with no privileges, on a simulated network with simulated hosts.

Without privileges, a router cannot open a raw socket. So the checker loads a C library into it with
LD_PRELOAD (see `preload/`). The library replaces each raw socket with a Unix socket that is
connected to `socket_emulator.py`, which does what the kernel would do. A router that uses VNS needs
no library, because it gets its frames over TCP from a VNS server.

The socket emulators, the VNS servers, the simulated hosts and the check's wires are all attached to
one `SimulatedNetwork`. One thread, in `event_loop.py`, moves the frames.
"""
