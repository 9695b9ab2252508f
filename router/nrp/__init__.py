"""NRP, a small distance-vector protocol. `protocol.py` tells how the parts fit."""
