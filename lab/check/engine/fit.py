"""This module finds the faults that make the model do what the device did.

`FaultFitter` keeps the fitted model: the model together with the faults that have been accepted so
far. For each trace, it also keeps the differences that remain between the device and that model.

A real device has several mistakes, so no single fault predicts everything. A fault is therefore
accepted if it removes the differences that it was proposed for, which are called the targets, and
if it makes the model worse at no step of any trace. The gain of a fault is the weight of the
differences that it removes. If several faults fit, those with the highest gain win.

There are many faults and many traces, so the search narrows in three stages:

1. Each fault is tried on an excerpt, which is the few steps around one target.
2. The faults that help there are ranked by their gain on a few traces.
3. Only the best of those are tried on all the traces.

`generic_faults.py` explains the two sorts of fault, named and generic.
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

_MAX_REPLAYED_STEPS = 120_000
"""This is the budget of the search. It counts steps, so it is the same on every machine."""
_TABLE_CHARACTERS_PER_STEP = 20_000
"""Loading this much of a routing table counts as one step of the budget."""
_SHORT_EXCERPT_STEPS = 2
_LONG_EXCERPT_STEPS = 8
_TIMER_SECONDS = 6
"""A difference that comes later than this in its trace may have been caused by a timer."""
_MAX_FAULTS_TO_PAIR = 12
_MAX_PARTNER_SEARCHES = 3
_TRACES_FOR_RANKING = 4
_MAX_TIES_WITH_LARGE_TRACES = 4
"""This many equally good fits are enough, if each of them must be tried on a large trace."""
_DOUBTFUL_WEIGHT = 3
"""A frame whose differences weigh this much may have been paired with the wrong output."""
_INITIAL_GAIN = 0.1
"""A fit needs a positive gain. One that starts with this gain need not remove any difference."""
_MAX_OUTPUTS = 300
_MAX_EXCHANGES = 60
"""A trace with more outputs or more exchanges is too slow to replay with every fault."""


class Observation(NamedTuple):
    """An Observation is a difference, together with the trace in which it was seen."""

    trace: Trace
    difference: Difference


class Fit(NamedTuple):
    """A Fit is one fault, or a pair of faults, that brings the model closer to the device."""

    faults: tuple[Fault, ...]
    gain: float
    """This is the weight of the differences that the faults remove."""
    remaining: dict[Trace, list[Difference]]
    """For each trace that was tried, these are the differences that remain with the faults."""

    def explains(self, observation: Observation) -> bool:
        return _are_gone([observation.difference], self.remaining.get(observation.trace, ()))


class FaultFitter:
    """This class keeps the accepted faults, and tests new faults against all the traces."""

    def __init__(self, kind: AssignmentKind, make_model: MakeModel) -> None:
        self.kind = kind
        self.make_model = make_model
        self.faults: list[Fault] = []
        """These are the faults that have been accepted."""
        self.differences: dict[Trace, list[Difference]] = {}
        """For each trace, these are the differences that the accepted faults do not explain."""
        self.explained_by: dict[Fault, list[Observation]] = {}
        """For each accepted fault, these are the differences that it removed."""
        self._replayed_steps = 0
        self._no_effect: dict[tuple[Trace, int], set[Fault]] = {}
        """This maps a trace and a step's index to the faults that change nothing at that step."""
        self._harmless_frames: set[BaseFrame | None] = set()

    @property
    def is_out_of_budget(self) -> bool:
        return self._replayed_steps > _MAX_REPLAYED_STEPS

    def compare(self, trace: Trace, extra_faults: Sequence[Fault] = ()) -> Comparison:
        """Compare a trace with the model that has the accepted faults and these extra faults."""
        table_steps = len(trace.setup.table_text) // _TABLE_CHARACTERS_PER_STEP
        self._replayed_steps += len(trace.exchanges) + table_steps
        comparison = compare(self.make_model([*self.faults, *extra_faults], trace.setup), trace)
        # A frame that a correct device may send stays harmless, whatever a fault does to its step.
        for index, difference in enumerate(comparison.differences):
            is_unexpected = difference.type is DifferenceType.UNEXPECTED
            if is_unexpected and difference.frame in self._harmless_frames:
                comparison.differences[index] = difference._replace(is_harmless=True)
        return comparison

    def add_trace(self, trace: Trace) -> Comparison:
        """Add a trace to the evidence, or compare it again if it is there already."""
        comparison = self.compare(trace)
        self.differences[trace] = comparison.differences
        self._harmless_frames.update(d.frame for d in comparison.differences if d.is_harmless)
        return comparison

    def is_explained(self, observation: Observation) -> bool:
        return _are_gone([observation.difference], self.differences[observation.trace])

    def has_effect(self, trace: Trace, faults: Sequence[Fault]) -> bool:
        """Return whether these accepted faults change the model's outputs in a trace."""
        others = [fault for fault in self.faults if fault not in faults]
        without = compare(self.make_model(others, trace.setup), trace)
        return predictions(without) != predictions(self.compare(trace))

    def unexplained(self) -> dict[Signature, list[Observation]]:
        """Return the remaining differences by signature. Small traces and early steps are first."""
        observations = [
            Observation(trace, difference)
            for trace, differences in self.differences.items()
            for difference in differences
        ]
        observations.sort(key=lambda one: (one.trace.is_large, one.difference.step_index))
        by_signature: dict[Signature, list[Observation]] = {}
        for observation in observations:
            by_signature.setdefault(observation.difference.signature, []).append(observation)
        return by_signature

    def fit(
        self, targets: Sequence[Observation], faults: Sequence[Fault], is_shortest: bool
    ) -> list[Fit]:
        """Return the best fit that removes all the targets, or several if they are equally good.

        `is_shortest` says that the first target is in a case that experiments have shortened. Such
        a case needs all its steps, so no excerpt is made. Pairs of faults are tried on it too.
        """
        if not faults:
            return []
        if is_shortest:
            excerpt, target = targets[0]
        else:
            excerpt, target = self.excerpt(targets[0])
        before = self._differences_with(excerpt)
        step_key = targets[0].trace, targets[0].difference.step_index
        no_effect = self._no_effect.setdefault(step_key, set())
        # Each helpful fault is in a tuple of its own, because `_best_fits` also takes pairs.
        helpful: list[tuple[Fault, ...]] = []
        # These faults do not help alone, but they change something and harm no earlier step.
        pairable: list[Fault] = []

        def helps(after: list[Difference]) -> bool:
            return _are_gone([target], after) and not _is_worse(before, after)

        for fault in self._relevant_faults(excerpt, (f for f in faults if f not in no_effect)):
            if fault.single_role_fault:
                # A fault of several roles helps here if the same fault of only this role does.
                if (fault.single_role_fault,) in helpful:
                    helpful.append((fault,))
                continue
            after = self._differences_with(excerpt, [fault])
            if helps(after):
                helpful.append((fault,))
            elif _identities(after) == _identities(before) and not _is_worse(before, after):
                no_effect.add(fault)
            elif not fault.is_generic:
                last_worse_step = max(_worse_steps(before, after), default=target.step_index)
                if last_worse_step >= target.step_index:
                    pairable.append(fault)
        fits = self._best_fits(helpful, targets)
        if fits or not is_shortest or excerpt.is_large:
            return fits

        # Either no fault helps alone, or one does but needs a second fault to fit the other traces.
        pairs: list[tuple[Fault, ...]] = [
            pair
            for pair in combinations(pairable[:_MAX_FAULTS_TO_PAIR], 2)
            if helps(self._differences_with(excerpt, pair))
        ]
        partly_fitting = [fault for (fault,) in helpful if not fault.single_role_fault]
        for fault in sorted(partly_fitting, key=self._weight_with)[:_MAX_PARTNER_SEARCHES]:
            pairs += ((fault, partner) for partner in self._partners(fault, faults))
        return self._best_fits(pairs, targets)

    def consistent_fits(self, trace: Trace) -> Iterator[Fit]:
        """Yield the named faults that change a prediction in this trace, and contradict nothing."""
        current = predictions(self.compare(trace))
        if len(current) > _MAX_OUTPUTS or len(trace.exchanges) > _MAX_EXCHANGES:
            return
        causes = (fault for fault in self.kind.faults if not fault.is_symptom)
        for fault in self._relevant_faults(trace, causes):
            if not self.is_out_of_budget and predictions(self.compare(trace, [fault])) != current:
                this_trace_first = sorted(self.differences, key=lambda other: other is not trace)
                if fit := self._extend(Fit((fault,), _INITIAL_GAIN, {}), [], this_trace_first):
                    yield fit

    def accept(self, fit: Fit) -> None:
        """Add a fit's faults to the model, and record which differences they explain."""
        explained: list[Observation] = []
        self.faults += fit.faults
        for trace, before in self.differences.items():
            after = fit.remaining.get(trace)
            if after is None:
                after = self._differences_with(trace)
            self.differences[trace] = after
            remaining = _identities(after)
            explained += (Observation(trace, d) for d in before if _identity(d) not in remaining)
        self.explained_by.update(dict.fromkeys(fit.faults, explained))
        if not fit.faults[0].is_generic:
            # The model now uses other rules in these traces, so other faults may matter there.
            changed = {observation.trace for observation in explained}
            self._no_effect = {
                (trace, step): faults
                for (trace, step), faults in self._no_effect.items()
                if trace not in changed
            }
        self._remove_redundant_faults(fit.faults)

    def excerpt(self, observation: Observation) -> Observation:
        """Return the same difference in a few steps of its trace, which are quick to replay.

        If the difference does not appear in so few steps, return the observation itself.
        """
        trace, target = observation
        seconds = trace.exchanges[target.step_index].time - trace.exchanges[0].time
        if seconds > _TIMER_SECONDS and target.step_index < _MAX_EXCHANGES:
            return observation  # any earlier step may have started the timer
        # An output is immediate if the frame of its own step caused it, and not an earlier frame.
        is_immediate = target.output.cause is trace.exchanges[target.output.step_index].step
        sizes = [_LONG_EXCERPT_STEPS]
        if is_immediate:
            sizes.insert(0, _SHORT_EXCERPT_STEPS)
        for size in sizes:
            excerpt = trace.excerpt(target.step_index, size)
            for other in self._differences_with(excerpt):
                if (
                    other.signature == target.signature
                    and other.output.cause is target.output.cause
                    and _extra_frame_data(other) == _extra_frame_data(target)
                ):
                    return Observation(excerpt, other)
        return observation

    def _differences_with(self, trace: Trace, faults: Sequence[Fault] = ()) -> list[Difference]:
        return self.compare(trace, faults).differences

    def _relevant_faults(self, trace: Trace, faults: Iterable[Fault]) -> list[Fault]:
        """Return the new faults whose rule the model uses in a trace. No other can matter there.

        To find those rules, the trace is replayed with "faults" that only record their calls.
        """
        new_faults = [fault for fault in faults if fault not in self.faults]
        used_rules = set()

        def record(name: str, _model: Model, correct: Rule, *arguments: Any, **options: Any) -> Any:
            used_rules.add(name)
            return correct(*arguments, **options)

        rules = {fault.rule for fault in new_faults}
        self.compare(trace, [Fault(rule, "", partial(record, rule), "") for rule in rules])
        return [fault for fault in new_faults if fault.rule in used_rules]

    def _weight_with(self, fault: Fault) -> float:
        """Return the weight that remains with a fault, in the traces with the most differences."""
        small = (trace for trace in self.differences if not trace.is_large)
        worst = nlargest(_TRACES_FOR_RANKING, small, key=lambda trace: len(self.differences[trace]))
        return sum(total_weight(self._differences_with(trace, [fault])) for trace in worst)

    def _partners(self, fault: Fault, faults: Sequence[Fault]) -> list[Fault]:
        """Find the shortest trace that contradicts a fault. Return the faults that repair that."""
        for trace in sorted(self.differences, key=lambda trace: len(trace.exchanges)):
            if trace.is_large:
                continue
            before = self.differences[trace]
            after = self._differences_with(trace, [fault])
            if not _is_worse(before, after):
                continue
            # If an excerpt shows the contradiction too, it is quicker to try the partners on that.
            step = min(_worse_steps(before, after), default=len(trace.exchanges) - 1)
            excerpt = trace.excerpt(step, _LONG_EXCERPT_STEPS)
            before_in_excerpt = self._differences_with(excerpt)
            if _is_worse(before_in_excerpt, self._differences_with(excerpt, [fault])):
                trace, before = excerpt, before_in_excerpt
            return [
                other
                for other in faults
                if not (other.is_generic or other is fault or other in self.faults)
                and not _is_worse(before, self._differences_with(trace, [fault, other]))
            ]
        return []

    def _best_fits(
        self, candidates: Sequence[tuple[Fault, ...]], targets: Sequence[Observation]
    ) -> list[Fit]:
        """Rank the candidates on a few traces. Return the best that no other trace contradicts."""
        if not candidates:
            return []
        sample = self._sample_traces(targets[0])
        ranked: list[Fit] = []
        for faults in candidates:
            narrower = faults[0].single_role_fault
            if narrower and all(fit.faults != (narrower,) for fit in ranked):
                continue  # if the fault does not fit one role, it cannot fit several
            if fit := self._extend(Fit(faults, 0, {}), targets, sample):
                ranked.append(fit)
        for gain in sorted({fit.gain for fit in ranked}, reverse=True):
            if fits := self._confirm([fit for fit in ranked if fit.gain == gain], targets):
                best_gain = max(fit.gain for fit in fits)
                return [fit for fit in fits if fit.gain == best_gain]
        return []

    def _sample_traces(self, target: Observation) -> list[Trace]:
        """Return the target's trace, and one trace for each role that has the same thing wrong.

        These few traces show how many roles a fault should cover.
        """
        wanted = target.difference.type, target.difference.field, target.difference.is_harmless
        # A role keeps at most two traces: the target's, and one other. Later assignments replace
        # earlier ones, so going backwards keeps the trace that was added first.
        by_role = {}
        for trace, differences in reversed(self.differences.items()):
            is_targets_trace = trace is target.trace
            if trace.is_large and not is_targets_trace:
                continue
            for difference in differences:
                if (difference.type, difference.field, difference.is_harmless) == wanted:
                    by_role[difference.output.role, is_targets_trace] = trace
        return list(dict.fromkeys([target.trace, *by_role.values()]))

    def _confirm(self, ties: list[Fit], targets: Sequence[Observation]) -> list[Fit]:
        """Try some equally good fits on all the traces, and return those that still fit."""
        traces = sorted(self.differences, key=lambda trace: trace.is_large)  # large ones come last
        confirmed: list[Fit] = []
        for fit in ties:
            if len(confirmed) == _MAX_TIES_WITH_LARGE_TRACES and traces[-1].is_large:
                break
            # After the first fit, a generic fault is useful only if it might explain more.
            can_explain_more = any(_leaves_similar(f, targets[0].difference) for f in confirmed)
            if fit.faults[0].is_generic and confirmed and not can_explain_more:
                continue
            if extended := self._extend(fit, targets, traces):
                confirmed.append(extended)
        return confirmed

    def _extend(
        self, fit: Fit, targets: Sequence[Observation], traces: Sequence[Trace]
    ) -> Fit | None:
        """Extend a fit to these traces. Return None if it fails on one, or if it gains nothing."""
        gain = fit.gain
        remaining = dict(fit.remaining)
        for trace in traces:
            if trace in remaining:
                continue
            before = self.differences[trace]
            after = self._differences_with(trace, fit.faults)
            to_remove = [target.difference for target in targets if target.trace is trace]
            if not _are_gone(to_remove, after) or _is_worse(before, after):
                return None
            gain += total_weight(before) - total_weight(after)
            remaining[trace] = after
        return Fit(fit.faults, gain, remaining) if gain > 0 else None

    def _remove_redundant_faults(self, newest: Sequence[Fault]) -> None:
        """Remove each earlier fault whose differences the newest faults also explain."""
        for fault in [fault for fault in self.faults if fault not in newest]:
            others = [other for other in self.faults if other is not fault]
            traces = {one.trace for one in self.explained_by[fault]} & self.differences.keys()
            if traces and all(self._is_as_good(others, trace) for trace in traces):
                self.faults = others
                self.explained_by[newest[0]] += self.explained_by[fault]
                for trace in traces:
                    self.add_trace(trace)

    def _is_as_good(self, faults: Sequence[Fault], trace: Trace) -> bool:
        """Return whether these faults leave no more differences than the accepted faults do."""
        differences = compare(self.make_model(faults, trace.setup), trace).differences
        return len(differences) <= len(self.differences[trace])


def predictions(comparison: Comparison) -> tuple[tuple[str, bytes, bool], ...]:
    """Return the model's outputs in a form that can be compared with those of another model."""
    return tuple((out.interface, out.wire_bytes, out.optional) for out in comparison.outputs)


def total_weight(differences: Iterable[Difference]) -> float:
    return sum(difference.weight for difference in differences)


def _leaves_similar(fit: Fit, target: Difference) -> bool:
    """Return whether a fit leaves a difference like the target, which a wider fault may remove."""
    return any(
        not difference.is_harmless
        and (difference.type, difference.field) == (target.type, target.field)
        for differences in fit.remaining.values()
        for difference in differences
    )


def _weight_by_step(differences: Iterable[Difference]) -> Counter[int]:
    weights: Counter[int] = Counter()
    for difference in differences:
        if not difference.is_harmless:
            weights[difference.step_index] += round(difference.weight)
    return weights


def _worse_steps(before: Iterable[Difference], after: Iterable[Difference]) -> list[int]:
    """Return the steps at which the differences weigh more than they did before."""
    # Subtracting two Counters keeps only the keys whose result is positive.
    return list(_weight_by_step(after) - _weight_by_step(before))


def _is_worse(before: Sequence[Difference], after: Sequence[Difference]) -> bool:
    """Return whether a trace contradicts a fault, given the differences without it and with it.

    The fault must not make a new prediction that fails, and must not leave a frame unexpected that
    had an output before. There are two exceptions, because they can be another mistake. A frame
    that was unexpected or doubtfully paired may now be paired with wrong fields. And a crash that
    was unexplained may now appear at another step.
    """
    if _unexpected_data(after) - _unexpected_data(before):
        return True
    # The more a frame differed from its output, the more doubtful it is that they belong together.
    doubt: Counter[BaseFrame | None] = Counter()
    for difference in before:
        if difference.frame:
            doubt[difference.frame] += WEIGHTS.get(difference.type, _DOUBTFUL_WEIGHT)
    had_crashed = any(difference.type is DifferenceType.CRASHED for difference in before)

    def is_excused(difference: Difference) -> bool:
        if difference.type is DifferenceType.CRASHED:
            return had_crashed
        return difference.type in WEIGHTS and doubt[difference.frame] >= _DOUBTFUL_WEIGHT

    certain = [difference for difference in after if not is_excused(difference)]
    if _worse_steps(before, certain):
        return True
    return bool(_failed_predictions(certain) - _failed_predictions(before))


def _unexpected_data(differences: Sequence[Difference]) -> set[bytes]:
    return {d.frame.data for d in differences if d.frame and d.type is DifferenceType.UNEXPECTED}


def _failed_predictions(differences: Sequence[Difference]) -> set[tuple[int, object]]:
    """Return the values and the frames that the model predicted wrongly, each with its step."""
    failed: set[tuple[int, object]] = set()
    for difference in differences:
        step, output, field = difference.step_index, difference.output, difference.field
        if difference.frame and field:
            failed.add((step, (field.name, output.expected_value(field, difference.frame.data))))
        elif difference.type is DifferenceType.MISSING:
            failed.add((step, output.role.category))
    return failed


_Identity = tuple[int, DifferenceType, Field | None, bytes]


def _identity(difference: Difference) -> _Identity:
    """Return a key that recognises the same difference in a comparison with other faults.

    The key leaves out the role and `is_harmless`. A fault does not explain a missing or unexpected
    frame by only giving it another role, or by making it a frame that a device may send.
    """
    return difference.step_index, difference.type, difference.field, _extra_frame_data(difference)


def _identities(differences: Iterable[Difference]) -> set[_Identity]:
    return set(map(_identity, differences))


def _extra_frame_data(difference: Difference) -> bytes:
    """Return the bytes of an unexpected or harmless frame, and no bytes for other differences."""
    is_extra = difference.is_harmless or difference.type is DifferenceType.UNEXPECTED
    return difference.frame.data if difference.frame and is_extra else b""


def _are_gone(targets: Iterable[Difference], remaining: Sequence[Difference]) -> bool:
    """Return whether none of the targets is among the remaining differences."""
    return _identities(targets).isdisjoint(map(_identity, remaining))
