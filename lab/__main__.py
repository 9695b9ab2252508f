"""This module lets `python -m lab` run the `lab` command."""

from lab.cli.main import main

main()
