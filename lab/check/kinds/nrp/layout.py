"""This module names the positions and sizes of NRP's fields (docs/nrp.md, Frames).

As in `ipv4/layout.py`, a position counts from the start of the Ethernet frame.
"""

TYPE_NRP = b"\x11\x06"

NRP_NUM = 14
"""The field `num` is the number of records in the frame."""
NRP_FLAG = 15
NRP_MAC = slice(16, 22)
NRP_RECORDS_START = 22

NRP_HEADER_SIZE = 8
NRP_RECORD_SIZE = 8
NRP_MIN_PAYLOAD_SIZE = 48
NRP_MAX_RECORDS = 185
