"""RIP version 2 (RFC 2453), without authentication. Begin with `protocol.py`."""
