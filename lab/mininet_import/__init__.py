"""This package runs a user's Mininet script in a sandbox, and reads the network that it builds.

`runner.run_script` is the entry point. It starts `inside/main.py` in the sandbox, and receives a
`record.ScriptRecord`. `lab/topology/formats/script/` turns that record into a draft topology.
"""
