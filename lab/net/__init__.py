"""The running network.

Each lab is one process in namespaces of its own, with a Mininet network under it
(`supervisor/`). Everything else is a client, and reaches it through `channel/`.
"""
