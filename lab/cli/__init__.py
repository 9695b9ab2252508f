"""This package is the `lab` command. Start reading at `main.py`.

Each module has one group of subcommands. It parses their arguments and prints their results, and
leaves the work itself to the other packages.
"""
