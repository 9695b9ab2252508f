"""This package is the supervisor: the process that builds one lab and keeps it running.

It runs inside the lab's namespaces. Begin reading with `main.py`, which accepts the clients' calls,
and `service.py`, which answers them.
"""
