"""This package describes networks: their nodes and links, addresses and shortest paths.

A reader in `formats/` turns a file into a `draft.Draft`. `plan.py` checks the draft and fills in
whatever its author left out. The result is a `model.Topology`. This package never starts a lab.
"""
