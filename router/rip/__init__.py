"""This package is RIP version 2 (RFC 2453), without authentication. Start at `protocol.py`."""
