"""This package has the built-in topologies. `lab topologies` lists them."""
