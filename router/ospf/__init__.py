"""This package is OSPF version 2 (RFC 2328), in one area. Start reading at `protocol.py`."""
