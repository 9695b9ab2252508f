"""Bytes to values and back, one file for each format. Nothing here decides anything."""
