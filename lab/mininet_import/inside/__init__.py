"""This package runs the script. It patches Mininet and Python, so it needs its own process.

Begin reading with `main.py`. A *hook* wraps a function, to observe its calls. A *stub* replaces a
function or a program that cannot work in the sandbox. A *net* is an object of the class `Mininet`.
"""
