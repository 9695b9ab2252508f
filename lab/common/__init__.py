"""Helpers that every layer of the lab may use. They import nothing from those layers."""
