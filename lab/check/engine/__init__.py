"""The engine finds the mistakes that explain a device's behaviour. It knows no protocol.

Each kind of assignment gives the engine a model of a correct device, and a list of faults. A fault
replaces one of the model's rules with a wrong rule (`model.py`). The engine works in four steps:

1. `compare.py` replays each trace through the model, and lists the differences.
2. `fit.py` looks for faults that make the model do what the device did. It accepts a fault only if
   no trace contradicts it. `generic_faults.py` adds faults that are possible in any protocol.
3. If no fault fits, `experiments.py` shortens the failing case on new processes of the device, and
   changes one field at a time until the case works. The faults are then tried on those new traces.
4. `explain.py` runs the failed checks on the faulty model, to see which fault loses which check.

`diagnose.py` alternates between steps 2 and 3, and `wording.py` writes the evidence for students.
Begin reading with `model.py`.
"""
