"""What runs within a lab's namespaces. It starts at `supervisor.py`."""
