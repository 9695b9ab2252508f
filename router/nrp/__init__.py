"""This package is NRP, a small distance-vector routing protocol. Start reading at `protocol.py`."""
