"""Running somebody's Mininet script where it can do no harm, and reading its network back.

`attempts.read` is the front. It starts `inside/main.py` in the sandbox, and gets a `Record`.
`lab/topology/formats/script/` makes a topology of that.
"""
