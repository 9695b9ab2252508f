"""This package runs the router's core on a virtual clock. It needs no Linux, Mininet or root."""
