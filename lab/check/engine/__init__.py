"""The engine finds the mistakes behind a device's behaviour. It knows no protocol.

A kind of assignment gives it a model of a right device, and faults that each replace one of the
model's rules (`model.py`). The engine then works in four stages:

1. `compare.py` replays each trace through the model, and lists the differences.
2. `fit.py` looks for faults with which the model does what the device did. A fault is accepted only
   if it contradicts nothing that was seen. `general.py` adds the faults that fit any protocol.
3. Where no fault fits, `experiments.py` shortens the case on new processes, and changes one field
   at a time until it works. Then the faults are tried again, on that case and its neighbours.
4. `explain.py` runs the lost checks on the faulty model, to see which fault loses which check.
"""
