"""Faults that every packet meets. They are looked for first, since each other experiment would
take them for a fault in the thing that it tries."""

from lab.check.diagnosis.basics import endings, interfaces, passage
from lab.check.diagnosis.basics.passage import why_silent
from lab.check.diagnosis.probe import FORWARD, NO_ROUTE, Probe
from lab.check.diagnosis.trials import Trials
from lab.check.harness.failure import Ended, Failure
from lab.check.kinds.ipv4.bench import Bench
from lab.check.results import Finding

__all__ = ["explain", "why_silent"]


def explain(failure: Failure, bench: Bench, trials: Trials) -> list[Finding]:
    """Those that explain what became of the last packet that a check sent."""
    if isinstance(failure, Ended) and (found := trials.once(endings.after_any_frame)):
        return found
    last = next((frame for frame in reversed(bench.record.sent) if frame.is_ip), None)
    if not last:
        return []
    probe = Probe.like(bench, last)
    due = probe and probe.due(bench)
    what = due.what if due else None
    if what == FORWARD and bench.cold and (found := trials.once(endings.on_forwarding)):
        return found
    if len(bench.neighbours) < 3:
        return []
    if found := trials.once(interfaces.way_in, last.interface):
        return found
    found = (
        trials.once(interfaces.way_out)
        or trials.once(passage.shape)
        or trials.once(passage.to_a_next_hop)
    )
    return [
        finding
        for finding in found
        if what == FORWARD
        or finding.key in (passage.DEAF, passage.TTL_REVERSED)
        or (what, finding.key) == (NO_ROUTE, interfaces.BY_SOURCE)
    ]
