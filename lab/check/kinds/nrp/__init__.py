"""This package checks routers that speak NRP, the lab's distance-vector protocol."""
