"""What runs within a lab's namespaces: nodes, links, faults and routers. See `main.py`."""
