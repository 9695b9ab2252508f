"""Networks on paper: the model, the address plan and shortest paths.

A reader in `formats/` turns its format into a `draft.Draft`; `plan.py` checks the draft and
fills in whatever was left out, which gives a `model.Topology`. Nothing here starts anything.
"""
