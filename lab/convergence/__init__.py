"""This package has the methods by which the lab decides whether a network has converged.

`adjacency.py` works out which interfaces are neighbours. `builtin.py` judges the lab's own routers
by the status that they report. `daemons.py` judges FRR and BIRD, and `spanning_tree.py` judges
switches. No module here knows a routing protocol: `lab.protocols` chooses the methods for each.

Most functions return *problems*: a dict with one sentence for each router that has not converged.
"""
