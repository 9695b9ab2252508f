"""This package has the exercises in which a student configures a network, and writes no program.

- `reader.py` reads an exercise file, for one student. `variants.py` chooses that student's values.
- `goals.py` defines what a network must do, and `folder.py` writes the student's files.
- `checking.py` judges a lab. `probes.py` sends its packets, and `state.py` reads its settings.
- `causes.py` finds the setting that explains a lost packet.
"""
