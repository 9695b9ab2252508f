"""This package is a model of a correct IPv4 router.

The model shares no code with `router/`, so the two cannot share a bug. It has three layers, and
each is a subclass of the one before: `arp.LinkLayerModel`, `icmp.IcmpModel` and
`router.RouterModel`.

Each public method is a rule that a fault can replace. A finding then shows the rule's docstring to
the student. So the docstring of such a rule is advice on what a correct router does.

`engine/model.py` defines outputs and roles. A call of `drop` only records that nothing is sent. It
does not end the step, so the model can still learn from the frame.
"""
