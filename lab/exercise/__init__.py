"""This package has the exercises in which a student configures a network, and writes no program.

- `model.py` defines an exercise. `reader.py` reads one for a student, whose values `variants.py`
  chooses. `correction/` reads a file of Kathará's checker instead.
- `goals/` defines what a network must do, and `folder.py` writes and takes the student's files.
- `checking.py` judges a lab, through `observer.py`. That reads the nodes' settings with `state.py`,
  and sends packets with `probes.py` and `clients.py`.
- `causes/` finds the setting that explains a goal which is not met.
"""
