"""This package decides whether routing has converged, for a running lab and for the simulator.

`adjacency.py` works out which interfaces are neighbours. `builtin.py` judges the lab's own routers
by the status that they report. `external.py` judges external NRP programs by the frames that they
have sent. `rip.py` judges both kinds of router when they run RIP.

Most functions return *problems*: a dict with one sentence for each router that has not converged.
"""
