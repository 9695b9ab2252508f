"""This package has the checks of an IPv4 router, with one module for each subject.

A check is a short script. It sends frames to the router, and says which frames it expects back.
Students see these parts of a check:

- Its docstring is its description in reports and in `lab check --list`.
- The argument of `@check` tells them where to read about the rule.
- A `note` or a `what` describes one step.
- A `cause` is the hint under a failure. It states the rule that the router should follow.

In most checks, `a`, `b` and `c` are neighbours on three different interfaces. A packet usually
goes from `a` to `b`. `steps.py` has the steps that many checks share.

Before a check begins, the router usually learns its neighbours' MACs. With `cold=True` it does not,
so its ARP cache is empty. With `network=True`, the check gets a whole `Network` instead of a bench.

`sr` (Stanford), CS640 (Wisconsin) and PCom (Bucharest) are course assignments that these checks can
grade. `../quirks.py` lists what is unusual in their starter code.
"""
