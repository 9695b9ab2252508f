"""Links and hosts that the checker plays itself, for the backends that have no lab."""
