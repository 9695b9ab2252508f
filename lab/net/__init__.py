"""This package runs a lab: a real network of Linux namespaces.

Each lab is one process, the supervisor (`supervisor/`). It runs in namespaces of its own, and it
owns a Mininet network. Every other program is a client, and talks to the supervisor through
`channel/`.
"""
