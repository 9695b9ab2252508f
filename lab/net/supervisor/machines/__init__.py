"""This package runs *machines*: nodes that have their own files and their own processes.

`template.py` makes the files with which every machine begins. `file_system.py` gives one machine a
root file system on top of that template. `running.py` starts the machine and runs programs in it.
`frr.py` and `bird.py` ask a machine's routing daemons about their state.
"""
