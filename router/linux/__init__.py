"""This package runs the core on Linux, with real sockets and a real clock. Start at `loop.py`."""
