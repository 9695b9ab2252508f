"""This package runs a routing protocol from a user's Python file. Start reading at `api.py`."""
