"""The router core on a virtual clock. It needs no Linux, no Mininet and no root."""
