"""Finding the faults with which the model does what the device did.

The twin is the model with the faults that have been found so far. A real device has several
mistakes, so no single fault predicts everything. A fault joins the twin if it removes the
differences in question, and makes the twin worse at no step of any trace.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from heapq import nlargest
from itertools import combinations
from typing import Any, NamedTuple

from lab.check.engine.compare import (
    WEIGHTS,
    Comparison,
    Difference,
    DifferenceType,
    Signature,
    compare,
)
from lab.check.engine.kind import AssignmentKind
from lab.check.engine.model import Fault, Field, Model, Rule
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import Setup, Trace

MakeModel = Callable[[Sequence[Fault], Setup], Model]
_MOST_IN_PAIRS, _MOST_HALVES, _EXCERPTS = 12, 3, (2, 8)
_MOST_WITH_LONG_USE = 4
"""So many equally good fits are enough, if each must be tried on a large trace."""
_TIMER_SECONDS, _RANKED_ON = 6, 4
_DOUBTFUL = 3
"""A frame with so much wrong may be paired with the wrong output."""
_NO_GAIN_NEEDED = 0.1
_MOST_OUTPUTS, _MOST_EXCHANGES = 300, 60
"""A longer trace is too slow to replay with every fault."""
_MOST_STEPS = 120_000


class Observation(NamedTuple):
    trace: Trace
    difference: Difference


class Fit(NamedTuple):
    faults: tuple[Fault, ...]
    gain: float
    remaining: dict[Trace, list[Difference]]
    """What is left with these faults."""

    def explains(self, seen: Observation) -> bool:
        return _removes([seen.difference], self.remaining.get(seen.trace, ()))


class FaultFitter:
    def __init__(self, kind: AssignmentKind, make_model: MakeModel) -> None:
        self.kind, self.make_model = kind, make_model
        self.faults: list[Fault] = []
        self.explained_by: dict[Fault, list[Observation]] = {}
        self._replayed = 0
        self._idle: dict[tuple[Trace, int], set[Fault]] = {}
        """For a step of a trace, the faults that are known to change nothing there."""
        self._harmless: set[BaseFrame | None] = set()
        self.differences: dict[Trace, list[Difference]] = {}

    @property
    def is_out_of_budget(self) -> bool:
        """Whether the search has used all its work. Steps are counted, so any machine agrees."""
        return self._replayed > _MOST_STEPS

    def compare(self, trace: Trace, more: Sequence[Fault] = ()) -> Comparison:
        self._replayed += len(trace.exchanges) + len(trace.setup.table_text) // 20_000
        comparison = compare(self.make_model([*self.faults, *more], trace.setup), trace)
        # A frame that a right device may send stays harmless, whatever the faults make of its step.
        comparison.differences[:] = (
            d._replace(is_harmless=True)
            if d.type is DifferenceType.UNEXPECTED and d.frame in self._harmless
            else d
            for d in comparison.differences
        )
        return comparison

    def add_trace(self, trace: Trace) -> Comparison:
        comparison = self.compare(trace)
        self.differences[trace] = comparison.differences
        self._harmless.update(d.frame for d in comparison.differences if d.is_harmless)
        return comparison

    def is_explained(self, seen: Observation) -> bool:
        return _removes([seen.difference], self.differences[seen.trace])

    def has_effect(self, trace: Trace, faults: Sequence[Fault]) -> bool:
        """Return whether these faults of the twin change the frames that it would send itself."""
        others = [fault for fault in self.faults if fault not in faults]
        without = compare(self.make_model(others, trace.setup), trace)
        return predictions(without) != predictions(self.compare(trace))

    def unexplained(self) -> dict[Signature, list[Observation]]:
        """Return the differences that are left, the earliest of a small setup first."""
        seen = [Observation(trace, d) for trace, found in self.differences.items() for d in found]
        seen.sort(key=lambda s: (s.trace.is_large, s.difference.step_index))
        found: dict[Signature, list[Observation]] = {}
        for one in seen:
            found.setdefault(one.difference.signature, []).append(one)
        return found

    def fit(
        self, targets: Sequence[Observation], faults: Sequence[Fault], is_shortest: bool
    ) -> list[Fit]:
        """Return the best ways to remove all the targets: several, if they do equally well.

        There are many faults and many traces. So each fault is first tried on the steps around one
        target. Those that help there are ranked on a few traces, and only the best on all.
        A shortest case needs all its steps. On it, pairs of faults are tried too.
        """
        if not faults:
            return []
        trace, target = targets[0]
        short, first = targets[0] if is_shortest else self.excerpt(targets[0])
        before = self.compare(short)[0]
        idle = self._idle.setdefault((trace, target.step_index), set())
        helpful: list[tuple[Fault, ...]] = []
        movers: list[Fault] = []

        def helps(after: list[Difference]) -> bool:
            return _removes([first], after) and not _is_worse(before, after)

        for fault in self._used_in(short, (fault for fault in faults if fault not in idle)):
            if fault.single_role_fault:  # it helps here if the narrowest of its kind does
                helpful += [(fault,)] if (fault.single_role_fault,) in helpful else []
            elif helps(after := self.compare(short, [fault])[0]):
                helpful.append((fault,))
            elif set(map(_mark, after)) == set(map(_mark, before)) and not _is_worse(before, after):
                idle.add(fault)
            elif (
                not fault.is_generic
                and max(_costs(after) - _costs(before), default=first.step_index)
                >= first.step_index
            ):
                movers.append(fault)
        fits = self._best(helpful, targets)
        if is_shortest and not fits and not short.is_large:
            # Either no fault helps alone, or one does but needs another to fit the other traces.
            two = combinations(movers[:_MOST_IN_PAIRS], 2)
            pairs = [pair for pair in two if helps(self.compare(short, pair)[0])]
            halves = sorted((f for (f,) in helpful if not f.single_role_fault), key=self._cost_with)
            for fault in halves[:_MOST_HALVES]:
                pairs += ((fault, other) for other in self._partners(fault, faults))
            fits = self._best(pairs, targets)
        return fits

    def _used_in(self, trace: Trace, faults: Iterable[Fault]) -> list[Fault]:
        """Return the new faults whose rule the twin uses in a trace. No other can matter there."""
        new, used = [fault for fault in faults if fault not in self.faults], set()

        def note(name: str, _model: Model, rule: Rule, *arguments: Any, **options: Any) -> Any:
            used.add(name)
            return rule(*arguments, **options)

        self.compare(trace, [Fault(r, "", partial(note, r), "") for r in {f.rule for f in new}])
        return [fault for fault in new if fault.rule in used]

    def _cost_with(self, fault: Fault) -> float:
        """Return how much is left with this fault, in the few traces that have the most."""
        small = (trace for trace in self.differences if not trace.is_large)
        worst = nlargest(_RANKED_ON, small, key=lambda trace: len(self.differences[trace]))
        return sum(d.weight for trace in worst for d in self.compare(trace, [fault])[0])

    def _partners(self, fault: Fault, faults: Sequence[Fault]) -> list[Fault]:
        """Return the faults with which this one fits the shortest trace that contradicts it."""
        for trace in sorted(self.differences, key=lambda trace: len(trace.exchanges)):
            before = self.differences[trace]
            if trace.is_large or not _is_worse(before, after := self.compare(trace, [fault])[0]):
                continue
            step = min(_costs(after) - _costs(before), default=len(trace.exchanges) - 1)
            short = trace.excerpt(step, _EXCERPTS[-1])
            if _is_worse(at_first := self.compare(short)[0], self.compare(short, [fault])[0]):
                trace, before = short, at_first
            others = (f for f in faults if not (f.is_generic or f is fault or f in self.faults))
            return [f for f in others if not _is_worse(before, self.compare(trace, [fault, f])[0])]
        return []

    def consistent_fits(self, trace: Trace) -> Iterator[Fit]:
        """Yield the named faults that change a prediction in this trace, and contradict nothing."""
        usual = predictions(self.compare(trace))
        if len(usual) > _MOST_OUTPUTS or len(trace.exchanges) > _MOST_EXCHANGES:
            return
        for fault in self._used_in(trace, (f for f in self.kind.faults if not f.is_symptom)):
            if not self.is_out_of_budget and predictions(self.compare(trace, [fault])) != usual:
                traces = sorted(self.differences, key=lambda other: other is not trace)
                if fit := self._try(Fit((fault,), _NO_GAIN_NEEDED, {}), [], traces):
                    yield fit

    def accept(self, fit: Fit) -> None:
        removed: list[Observation] = []
        self.faults += fit.faults
        for trace, before in self.differences.items():
            after = fit.remaining[trace] if trace in fit.remaining else self.compare(trace)[0]
            self.differences[trace] = after
            left = set(map(_mark, after))
            removed += (Observation(trace, d) for d in before if _mark(d) not in left)
        self.explained_by.update(dict.fromkeys(fit.faults, removed))
        if not fit.faults[0].is_generic:  # the model now takes other paths in these traces
            changed = {seen.trace for seen in removed}
            self._idle = {key: idle for key, idle in self._idle.items() if key[0] not in changed}
        self._prune(fit.faults)

    def excerpt(self, seen: Observation) -> Observation:
        """Return the same difference in a few steps of its trace, which are quick to replay."""
        trace, target = seen
        seconds = trace.exchanges[target.step_index].time - trace.exchanges[0].time
        if seconds > _TIMER_SECONDS and target.step_index < _MOST_EXCHANGES:
            return seen  # a timer may have started at any step
        is_at_once = target.output.cause is trace.exchanges[target.output.step_index].step
        for size in _EXCERPTS[0 if is_at_once else 1 :]:
            short = trace.excerpt(target.step_index, size)
            for other in self.compare(short)[0]:
                is_same = other.signature == target.signature
                if (
                    is_same
                    and other.output.cause is target.output.cause
                    and _mark(other)[1:] == _mark(target)[1:]
                ):
                    return Observation(short, other)
        return seen

    def _best(
        self, hopeful: Sequence[tuple[Fault, ...]], targets: Sequence[Observation]
    ) -> list[Fit]:
        first = targets[0].difference
        if not hopeful:
            return []
        # One trace for each role in which the same thing is wrong shows how wide a fault is.
        samples = {
            (d.output.role, trace is targets[0].trace): trace
            for trace, found in reversed(self.differences.items())
            for d in found
            if (d.type, d.field, d.is_harmless) == (first.type, first.field, first.is_harmless)
            and (not trace.is_large or trace is targets[0].trace)
        }
        few = list(dict.fromkeys([targets[0].trace, *samples.values()]))
        ranked: list[Fit] = []
        for group in hopeful:
            narrowest = group[0].single_role_fault
            is_hopeless = narrowest and all(fit.faults != (narrowest,) for fit in ranked)
            if not is_hopeless and (fit := self._try(Fit(group, 0, {}), targets, few)):
                ranked.append(fit)
        everything = sorted(self.differences, key=lambda trace: trace.is_large)
        for gain in sorted({fit.gain for fit in ranked}, reverse=True):
            fits: list[Fit] = []
            for fit in (fit for fit in ranked if fit.gain == gain):
                is_needless = (
                    fit.faults[0].is_generic
                    and not any(self._is_left(f, first) for f in fits)
                    and fits
                )
                if len(fits) == _MOST_WITH_LONG_USE and everything[-1].is_large:
                    break
                if not is_needless and (whole := self._try(fit, targets, everything)):
                    fits.append(whole)
            if fits:
                return [fit for fit in fits if fit.gain == max(fit.gain for fit in fits)]
        return []

    @staticmethod
    def _is_left(fit: Fit, like: Difference) -> bool:
        """Return whether something like this difference is left, which a wider fault may remove."""
        left = (d for found in fit.remaining.values() for d in found if not d.is_harmless)
        return any((d.type, d.field) == (like.type, like.field) for d in left)

    def _prune(self, newest: Sequence[Fault]) -> None:
        """Take out each fault that these wider ones have made needless."""
        for fault in [fault for fault in self.faults if fault not in newest]:
            others = [other for other in self.faults if other is not fault]
            traces = {seen.trace for seen in self.explained_by[fault]} & self.differences.keys()
            without = ((t, compare(self.make_model(others, t.setup), t)[0]) for t in traces)
            if traces and all(len(left) <= len(self.differences[t]) for t, left in without):
                self.faults = others
                self.explained_by[newest[0]] += self.explained_by[fault]
                for trace in traces:
                    self.add_trace(trace)

    def _try(self, fit: Fit, targets: Sequence[Observation], traces: Sequence[Trace]) -> Fit | None:
        """Extend a fit to these traces. Return None if it fails on one of them."""
        gain, left = fit.gain, dict(fit.remaining)
        for trace in (trace for trace in traces if trace not in left):
            before, after = self.differences[trace], self.compare(trace, fit.faults)[0]
            wanted = [seen.difference for seen in targets if seen.trace is trace]
            if not _removes(wanted, after) or _is_worse(before, after):
                return None
            gain += sum(d.weight for d in before) - sum(d.weight for d in after)
            left[trace] = after
        return Fit(fit.faults, gain, left) if gain > 0 else None


def predictions(comparison: Comparison) -> tuple[tuple[str, bytes, bool], ...]:
    return tuple((out.interface, out.wire_bytes, out.optional) for out in comparison.outputs)


def _costs(differences: Iterable[Difference]) -> Counter[int]:
    costs: Counter[int] = Counter()
    for difference in differences:
        costs[difference.step_index] += 0 if difference.is_harmless else round(difference.weight)
    return costs


def _is_worse(before: Sequence[Difference], after: Sequence[Difference]) -> bool:
    """A fault must make no prediction that fails, and no frame may lose the reason that it had.

    A frame that had no reason, or a doubtful one, may get one with wrong fields. Those can be
    another mistake. So can a crash, wherever the fault moves it.
    """
    stray = {d.frame.data for d in before if d.frame and d.type is DifferenceType.UNEXPECTED}
    if any(
        d.frame and d.type is DifferenceType.UNEXPECTED and d.frame.data not in stray for d in after
    ):
        return True
    doubt: Counter[BaseFrame | None] = Counter()
    for difference in (difference for difference in before if difference.frame):
        doubt[difference.frame] += WEIGHTS.get(difference.type, _DOUBTFUL)
    has_ended = any(difference.type is DifferenceType.CRASHED for difference in before)
    firm = [
        d
        for d in after
        if not (d.type in WEIGHTS and doubt[d.frame] >= _DOUBTFUL)
        and not (d.type is DifferenceType.CRASHED and has_ended)
    ]
    return bool(_costs(firm) - _costs(before) or _failures(firm) - _failures(before))


def _failures(differences: Sequence[Difference]) -> set[tuple[int, object]]:
    """Return the predictions that have failed, each with its step."""
    found: set[tuple[int, object]] = set()
    for aspect, step, output, frame, part, *_ in differences:
        if frame and part:
            found.add((step, (part.name, output.expected_value(part, frame.data))))
        elif aspect is DifferenceType.MISSING:
            found.add((step, output.role.category))
    return found


def _removes(targets: Iterable[Difference], after: Sequence[Difference]) -> bool:
    return set(map(_mark, targets)).isdisjoint(map(_mark, after))


def _mark(difference: Difference) -> tuple[int, DifferenceType, Field | None, bytes]:
    """A frame that is still missing or unexpected is not explained by giving it another role, nor
    by making it one that a device may send."""
    is_extra = difference.is_harmless or difference.type is DifferenceType.UNEXPECTED
    data = difference.frame.data if difference.frame and is_extra else b""
    return difference.step_index, difference.type, difference.field, data
