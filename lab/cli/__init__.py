"""The `lab` command: each file parses arguments and prints, for one group of commands."""
