"""Routers that speak NRP, the lab's distance-vector protocol."""
