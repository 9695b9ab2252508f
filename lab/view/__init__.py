"""Pictures of a network: the still one of `lab graph`, and the live page of `lab view`."""
