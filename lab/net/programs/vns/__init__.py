"""This package implements VNS, the Virtual Network System, which carries frames over TCP.

Two courses' starters use VNS: Stanford's `sr`, in C, and that of Wisconsin's course CS640, in Java.
The router is the client, and the lab is the server. docs/courses.md describes the protocol.
"""
