"""This package runs the script. It patches Mininet and Python, so it needs its own process."""
