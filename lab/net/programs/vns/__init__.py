"""VNS, by which Stanford's `sr` and its descendants get their frames over TCP.

The router is the client. docs/courses.md has the protocol.
"""
