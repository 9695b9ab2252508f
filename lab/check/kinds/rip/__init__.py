"""This package checks routers that speak RIP version 2."""
