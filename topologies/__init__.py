"""Ready-made networks. `lab topologies` lists them."""
