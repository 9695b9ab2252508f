"""Routers that speak RIP version 2."""
