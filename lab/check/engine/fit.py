"""Finding the faults with which the model does what the device did.

The twin is the model with the faults that have been found so far. A real device has several
mistakes, so no single fault predicts everything. A fault joins the twin if it removes the
differences in question, and makes the twin worse at no step of any trace.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from lab.check.engine.compare import Aspect, Comparison, Difference, Signature, compare
from lab.check.engine.kind import Kind
from lab.check.engine.model import Fault, Model
from lab.check.harness.frame import Frame
from lab.check.harness.trace import Setup, Trace

MakeModel = Callable[[Sequence[Fault], Setup], Model]
_MOST_IN_PAIRS = 16
_MOST_STEPS = 250_000


class Seen(NamedTuple):
    trace: Trace
    difference: Difference


class Fit(NamedTuple):
    faults: tuple[Fault, ...]
    gain: float
    differences: dict[Trace, list[Difference]]
    """What is left with these faults."""


class Twin:
    def __init__(self, kind: Kind, make_model: MakeModel, traces: Iterable[Trace]) -> None:
        self.kind, self.make_model = kind, make_model
        self.faults: list[Fault] = []
        self.explained: dict[Fault, list[Seen]] = {}
        self._replayed = 0
        self._harmless: set[Frame | None] = set()
        self.differences: dict[Trace, list[Difference]] = {}
        for trace in traces:
            self.add(trace)

    @property
    def is_spent(self) -> bool:
        """Whether the search has used all its work. Steps are counted, so any machine agrees."""
        return self._replayed > _MOST_STEPS

    def compare(self, trace: Trace, more: Sequence[Fault] = ()) -> Comparison:
        self._replayed += len(trace.exchanges) + len(trace.setup.table) // 20_000
        comparison = compare(self.make_model([*self.faults, *more], trace.setup), trace)
        # A frame that a right device may send stays harmless, whatever the faults make of its step.
        comparison.differences[:] = (
            d._replace(is_harmless=True)
            if d.aspect is Aspect.UNEXPECTED and d.frame in self._harmless
            else d
            for d in comparison.differences
        )
        return comparison

    def add(self, trace: Trace) -> Comparison:
        comparison = self.compare(trace)
        self.differences[trace] = comparison.differences
        self._harmless.update(d.frame for d in comparison.differences if d.is_harmless)
        return comparison

    def unexplained(self) -> dict[Signature, list[Seen]]:
        """Return the differences that are left, the earliest of a small setup first."""
        seen = [Seen(trace, d) for trace, found in self.differences.items() for d in found]
        seen.sort(key=lambda s: (s.trace.is_large, s.difference.step))
        found: dict[Signature, list[Seen]] = {}
        for one in seen:
            found.setdefault(one.difference.signature, []).append(one)
        return found

    def fit(self, targets: Sequence[Seen], faults: Sequence[Fault], pairs: bool) -> list[Fit]:
        """Return the best ways to remove all the targets: several, if they do equally well."""
        trace, first = targets[0]
        short = _shortened(trace, first.step)
        before = self.compare(short).differences
        results: dict[tuple[Fault, ...], list[Difference]] = {
            (f,): self.compare(short, [f]).differences for f in faults if f not in self.faults
        }
        if pairs and len(short.exchanges) < 20:
            marks = _costs(before)
            movers = [fault for (fault,), after in results.items() if _costs(after) != marks]
            for pair in combinations(movers[:_MOST_IN_PAIRS], 2):
                results[pair] = self.compare(short, pair).differences
        hopeful = [
            group
            for group, after in results.items()
            if _removes([first], after) and not _is_worse(before, after)
        ]
        for size in (1, 2):
            groups = (group for group in hopeful if len(group) == size)
            fits = [fit for group in groups if (fit := self._try(group, targets))]
            if fits:
                most = max(fit.gain for fit in fits)
                return [fit for fit in fits if fit.gain == most]
        return []

    def accept(self, faults: Sequence[Fault]) -> None:
        removed: list[Seen] = []
        self.faults += faults
        for trace, before in self.differences.items():
            after = self.add(trace).differences
            removed += (Seen(trace, d) for d in before if _removes([d], after))
        self.explained.update(dict.fromkeys(faults, removed))
        self._prune(faults)

    def _prune(self, newest: Sequence[Fault]) -> None:
        """Take out each fault that these wider ones have made needless."""
        for fault in [fault for fault in self.faults if fault not in newest]:
            others = [other for other in self.faults if other is not fault]
            traces = {seen.trace for seen in self.explained[fault]} & self.differences.keys()
            without = ((t, compare(self.make_model(others, t.setup), t)[0]) for t in traces)
            if traces and all(len(left) <= len(self.differences[t]) for t, left in without):
                self.faults = others
                self.explained[newest[0]] += self.explained[fault]
                for trace in traces:
                    self.add(trace)

    def _try(self, faults: tuple[Fault, ...], targets: Sequence[Seen]) -> Fit | None:
        wanted: dict[Trace, list[Difference]] = {}
        for trace, difference in targets:
            wanted.setdefault(trace, []).append(difference)
        gain, left = 0.0, {}
        for trace in sorted({**wanted, **self.differences}, key=lambda trace: trace.is_large):
            before, after = self.differences[trace], self.compare(trace, faults).differences
            if not _removes(wanted.get(trace, ()), after) or _is_worse(before, after):
                return None
            gain += sum(d.weight for d in before) - sum(d.weight for d in after)
            left[trace] = after
        return Fit(faults, gain, left) if gain > 0 else None


def _shortened(trace: Trace, step: int) -> Trace:
    """Return the trace up to the device's first sleep after a step, which is quick to compare."""
    exchanges = trace.exchanges
    for end in range(step + 1, len(exchanges) if not trace.setup.extra_wait else 0):
        if exchanges[end - 1].settled and not exchanges[end].automatic:
            return replace(trace, exchanges=exchanges[:end], until=exchanges[end].time, ended=None)
    return trace


def _costs(differences: Iterable[Difference]) -> Counter[int]:
    costs: Counter[int] = Counter()
    for difference in differences:
        costs[difference.step] += 0 if difference.is_harmless else round(difference.weight)
    return costs


def _is_worse(before: Sequence[Difference], after: Sequence[Difference]) -> bool:
    """A fault must make no prediction that fails. Nor may it be rid of a wrong frame by leaving
    that frame without a reason."""
    wrong = {d.frame for d in before if d.aspect is not Aspect.UNEXPECTED}
    if any(d.is_harmless and d.frame in wrong for d in after):
        return True
    moved = {d.frame for d in before if d.aspect in (Aspect.INTERFACE, Aspect.UNEXPECTED)}

    def failures(differences: Sequence[Difference]) -> set[tuple[int, Aspect, object]]:
        found: set[tuple[int, Aspect, object]] = set()
        for aspect, step, output, frame, part, is_harmless in differences:
            if frame and part and frame not in moved:
                found.add((step, aspect, (part.name, output.expected(part, frame.data))))
            elif aspect in (Aspect.MISSING, Aspect.UNEXPECTED) and not is_harmless:
                found.add((step, aspect, frame.data if frame else output.role.sort))
        return found

    return bool(_costs(after) - _costs(before) or failures(after) - failures(before))


def _removes(targets: Iterable[Difference], after: Sequence[Difference]) -> bool:
    """A frame that is still missing or unexpected is not explained by giving it another role."""

    def mark(difference: Difference) -> tuple[int, Aspect, str, bytes]:
        name = difference.field.name if difference.field else ""
        data = difference.frame.data if difference.frame and difference.is_harmless else b""
        return difference.step, difference.aspect, name, data

    return {mark(target) for target in targets}.isdisjoint(map(mark, after))
