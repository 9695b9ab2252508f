"""This package implements VNS, the Virtual Network System, which carries frames over TCP.

Stanford's `sr` and the routers that are derived from it use VNS. The router is the client, and the
lab is the server. docs/courses.md describes the protocol.
"""
