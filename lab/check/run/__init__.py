"""This package runs an assignment's checks on one router, and gives the results to the engine.

`runner.py` runs the checks one after another on one backend, and is the place to begin reading.
`parallel.py` spreads the same work over a pool of worker processes.
"""
