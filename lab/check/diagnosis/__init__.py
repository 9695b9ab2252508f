"""From a failed check to the mistake behind it, as a tutor would find it: by trying things.

A frame that came but is wrong is explained by its own bytes (`values.py`, `way_in.py`). For one
that did not come, experiments first see whether anything works (`basics/`). Then they look for
the nearest input that does (`contrast.py`), or play a scene of their own (`resolving.py`,
`cache.py`, `lookups.py`). A cause is named only if what was seen fits it.
`survey.py` runs before the checks, to find the input that they should use.
"""

import contextlib
from dataclasses import replace

from lab.check.definition import Check
from lab.check.diagnosis import basics, cache, contrast, lookups, resolving, values
from lab.check.diagnosis.trials import OutOfTrials, Trials
from lab.check.diagnosis.words import sentence
from lab.check.harness.failure import Ended, Failure, Missing, NoPing, WrongFields
from lab.check.harness.record import Step
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.scene import TooFewInterfaces
from lab.check.results import HOSTS, THROUGH_GATEWAY, Finding

__all__ = ["Trials", "as_seen", "diagnose"]

_EXPERIMENTS = {
    "arp-request": resolving.asking,
    "arp-next-hop": resolving.asking,
    "arp-cache": cache.remembering,
    "arp-queue": resolving.waiting,
    "arp-queue-neighbours": resolving.waiting_for_two,
    "gateway": cache.through_a_gateway,
    "longest-prefix": lookups.any_fault,
    "prefix-lengths": lookups.any_fault,
    "scattered-routes": lookups.searching,
    "default-route": lookups.default_route,
    "large-table": lookups.large_table,
}
_NO_NEXT_HOP = ("arp-retry", "arp-attempts", "host-unreachable", "host-unreachable-each")
"""Their packets can never go on, which the experiments of `contrast.py` would expect."""
_FAIL_WITHOUT = {
    "arp-attempts": ("host-unreachable", "host-unreachable-each"),
    "host-unreachable": ("host-unreachable-each",),
    "port-unreachable": ("tcp-port-unreachable",),
}
"""If a frame that one check waits for never comes, these others wait in vain too."""
_BEYOND_HOST_ROUTES = (
    "gateway",
    "gateway-replies",
    "longest-prefix",
    "prefix-lengths",
    "default-route",
)


def diagnose(check: Check, failure: Failure, bench: Bench, trials: Trials) -> list[Finding]:
    """The router of `bench` has ended, and the bench still has the check's scene."""
    found: list[Finding] = []
    experiment = _EXPERIMENTS.get(check.name)
    with contextlib.suppress(OutOfTrials, Failure, TooFewInterfaces):
        if isinstance(failure, WrongFields):
            found = values.explain(failure, bench, trials)
            if experiment and any(finding.key.endswith("/unknown") for finding in found):
                found = trials.once(experiment) or found
            found = [root for finding in found for root in _in_the_cache(finding, trials)]
        else:
            if isinstance(failure, Missing | Ended):
                found = basics.explain(failure, bench, trials)
            found = found or (trials.once(experiment) if experiment else [])
            if not found and experiment is resolving.asking:  # it may think that it knows the MAC
                found = [f for f in trials.once(cache.entries) if f.key == "cache/any-entry"]
        if not found and isinstance(failure, Missing | Ended) and check.name in _NO_NEXT_HOP:
            found = [f for f in trials.once(resolving.asking) if f.key == "arp/no-request"]
        elif not found and isinstance(failure, Missing | Ended):
            found = contrast.explain(failure, bench, trials)
    if bench.follows_sr and check.name in _BEYOND_HOST_ROUTES:  # the other networks have only those
        return [replace(f, breaks=[THROUGH_GATEWAY] * ("ping" in f.breaks)) for f in found]
    return found


def _in_the_cache(finding: Finding, trials: Trials) -> list[Finding]:
    """The fault behind a forwarded frame's wrong destination, or else the finding itself."""
    if not finding.key.startswith("forward/Ether.dst/"):
        return [finding]
    return [root for root in trials.once(cache.entries) if root.breaks] or [finding]


def as_seen(check: Check, failure: Failure, steps: list[str]) -> Finding:
    """With no evidence for a cause, a finding says what was seen, and what is asked."""
    problem = sentence(str(failure).replace("the router", "your router", 1))
    should = (
        sentence(failure.cause) if failure.cause else f"It should pass this: {check.description}"
    )
    key = "no ping" if isinstance(failure, NoPing) else f"seen/{problem}/{should}"
    last = [
        sentence(f"last step: {step.strip()}")
        for step in steps[-1:]
        if isinstance(step, Step) and step.remark != "not what was due"
    ]
    follow = _FAIL_WITHOUT.get(check.name, ()) if isinstance(failure, Missing) else ()
    breaks = HOSTS if check.name == "arp-reply" else follow
    return Finding(key, problem, last, should, list(breaks))
