"""This package runs a router as a process, and has the VNS server. Neither needs a namespace."""
