"""This package converts bytes to values and back, with one file for each packet format.

It makes no decisions about where a packet goes.
"""
