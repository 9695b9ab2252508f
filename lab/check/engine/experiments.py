"""Running cases on new processes of the device: to shorten a failure, and to find what works."""

import contextlib
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

from lab.check.engine.compare import Comparison, Difference, DifferenceType
from lab.check.engine.fit import FaultFitter, Observation, predictions
from lab.check.engine.generic_faults import Condition
from lab.check.engine.model import ExpectedOutput, InputField, Role
from lab.check.engine.shrink import find_boundary, minimize
from lab.check.harness.bench import BaseBench
from lab.check.harness.failure import DeviceFailure
from lab.check.harness.trace import BenchStep, Case, Send, Setup, Trace, Wait
from lab.common.machine_speed import slowdown_factor
from lab.common.text import format_count

MAX_RUNS = 250
_SLOW_SECONDS = 2
_TIMEOUT = 0.02
_QUICK_BUSY_SECONDS = 0.2
_BURST = 25
_LONG = 150
_OFTEN = 5
_FILLS_UP = (
    "Something counts these, or fills up. Look for an array of fixed size, a counter that wraps "
    "around, or memory that is never freed."
)
_MOST_WORKING = 3
_UNSTEADY = "Almost any change makes it work, as when a variable is never set or memory is overrun."


class OutOfBudget(Exception):
    pass


def run_steps(
    bench: BaseBench[Any],
    steps: Sequence[BenchStep],
    compare: Callable[[Trace], Comparison],
) -> int:
    """Carry out steps, and wait for what the model expects. Return how many were begun."""
    begun = 0
    with contextlib.suppress(DeviceFailure):
        bench.start()
        trace = bench.traces[-1]
        first = len(trace.exchanges)
        for step, following in zip_longest(steps, steps[1:]):
            begun += 1
            if isinstance(step, Wait):
                bench.poll(lambda _: False, step.seconds, sweep=False)
                continue
            bench.run_step(step)
            is_patient = isinstance(step, Send) and step.await_expected
            # Frames on one link keep their order, so a long case sends them in bursts.
            if (
                len(steps) > _LONG
                and begun % _BURST
                and not is_patient
                and _same_link(step, following)
            ):
                continue
            bench.take(lambda _: True)
            if len(steps) < _BURST and (is_patient or not following):
                _await_outputs(bench, compare, first)
                first = len(trace.exchanges)
            elif (is_patient and not trace.exchanges[-1].frames) or not following:
                bench.poll(lambda _: True, _TIMEOUT, sweep=not trace.exchanges[-1].frames)
                bench.take(lambda _: True)
    return begun


def _same_link(step: BenchStep, other: BenchStep | None) -> bool:
    return isinstance(step, Send) and isinstance(other, Send) and step.interface == other.interface


def _await_outputs(
    bench: BaseBench[Any], compare: Callable[[Trace], Comparison], first: int
) -> None:
    trace = bench.traces[-1]
    while awaited := [
        o for o in compare(trace).not_yet_sent if o.step_index >= first and not o.max_delay
    ]:
        due = max(output.time for output in awaited) + trace.setup.extra_wait
        left = due + _TIMEOUT - bench.clock.time()
        if left <= 0 or not bench.poll(lambda _: True, left, sweep=False):
            return
        bench.take(lambda _: True)


@dataclass
class Investigation:
    """The shortest case that fails, and the nearest ones that work."""

    original: Observation
    """The failure as it was first seen. With fewer steps it may show in another role."""
    case: Case
    observations: list[Observation]
    """The failure in that case, and then in the others that were tried."""
    is_shortened: bool = False
    device_output: str = ""
    table_lines: list[str] = field(default_factory=list)
    """The lines of the configuration, if the failure needs more of them than the model does."""
    works_if: list[str] = field(default_factory=list)
    field_conditions: list[Condition] = field(default_factory=list)
    history_conditions: list[Condition] = field(default_factory=list)
    """Different ways to say what must have happened before."""


class Experiments:
    def __init__(self, twin: FaultFitter, new_bench: Callable[[Setup], BaseBench[Any]]) -> None:
        self.fitter, self._new_bench = twin, new_bench
        self.is_out_of_budget = False
        self._runs, self._seconds = 0, 0.0
        self._printed: dict[Trace, str] = {}

    def count_run(self, seconds: float = 0) -> None:
        """Count one run against the budget."""
        self._runs, self._seconds = self._runs + 1, self._seconds + seconds
        is_late = self._seconds > self.fitter.kind.budget_seconds * slowdown_factor()
        if self._runs > MAX_RUNS or is_late or self.fitter.is_out_of_budget:
            self.is_out_of_budget = True
            raise OutOfBudget

    def run(self, case: Case) -> Trace:
        """Run a case on a new process. Its trace becomes evidence for the twin."""
        self.count_run()
        bench = self._new_bench(case.setup)
        bench.busy_seconds, began = _QUICK_BUSY_SECONDS, bench.clock.monotonic()
        run_steps(bench, case.steps, self.fitter.compare)
        trace = bench.traces[-1]
        self._printed[trace] = bench.finish()[0]
        self._seconds += 0 if case.is_slow else bench.clock.monotonic() - began
        self.fitter.add_trace(trace)
        return trace

    def investigate(self, seen: Observation) -> Investigation | None:
        """Return None if the failure does not come again. When the budget ends, so does this."""
        trace, difference = seen
        last = (
            len(trace.exchanges) - 1
            if difference.type is DifferenceType.CRASHED
            else difference.step_index
        )
        contrast = Investigation(seen, trace.as_case(last), [seen])
        if difference.type is DifferenceType.CRASHED:
            contrast.case.steps.extend(Wait(wait) for wait in _last_wait(trace))
        waits = sum(step.seconds for step in contrast.case.steps[-2:] if isinstance(step, Wait))
        if waits > _SLOW_SECONDS or difference.output.max_delay:  # its timers cannot be hurried
            return contrast
        with contextlib.suppress(OutOfBudget):
            self._shorten(contrast)
            contrast.is_shortened = True
            if contrast.observations[0] is seen and not self._fails(contrast, contrast.case):
                return None
            if len(contrast.case.steps) < _BURST:
                self._shorten_table(contrast)
            if len(contrast.case.steps) < _BURST and not contrast.table_lines:
                self._vary_all(contrast)
            if len(contrast.field_conditions) > _MOST_WORKING:
                contrast.works_if[-len(contrast.field_conditions) :] = [_UNSTEADY]
                contrast.field_conditions = []
            contrast.device_output = self._printed_last(contrast)
        for other in list(self._printed):  # many large traces would make every later fit slow
            if other.is_large and other is not contrast.observations[0].trace:
                self.fitter.differences.pop(other, None)
        return contrast

    def _printed_last(self, contrast: Investigation) -> str:
        """Return what the device printed in the failing case, but not without its last step."""
        setup, steps, _ = contrast.case
        usual = set(self._printed[self.run(Case(setup, steps[:-1]))].splitlines())
        lines = self._printed.get(contrast.observations[0].trace, "").splitlines()
        return "\n".join(line for line in lines if line not in usual)

    def _fails(self, contrast: Investigation, case: Case, adopt: bool = True) -> bool:
        """With `adopt`, a case that fails in the same way becomes the one to show."""
        trace, target = self.run(case), contrast.observations[0].difference
        same = [
            Observation(trace, d) for d in self.fitter.differences[trace] if _is_like(d, target)
        ]
        if same and adopt:
            contrast.case, contrast.observations[:1] = case, same[:1]
        elif same and (
            target.type is not DifferenceType.CRASHED
            or same[0].difference.signature == target.signature
        ):
            contrast.observations += same[:1]
        return bool(same)

    def _shorten(self, contrast: Investigation) -> None:
        setup, (*earlier, last) = contrast.case.setup, contrast.case.steps or [Wait(0)]
        needed = minimize(earlier, lambda steps: self._fails(contrast, Case(setup, [*steps, last])))
        is_end = contrast.original.difference.type is DifferenceType.CRASHED
        if needed and is_end and self._fails(contrast, Case(setup, needed)):
            *needed, last = needed  # the end was noticed a step late
            contrast.original = contrast.observations[0]
        if needed and contrast.case.steps != [*needed, last]:
            self._fails(contrast, Case(setup, [*needed, last]))
        if needed and self._works(Case(setup, [*needed[:-1], last])):
            trace, difference = contrast.observations[0]
            before = [
                o
                for o in self.fitter.compare(trace).outputs
                if o.step_index < difference.step_index
            ]
            contrast.history_conditions = _histories(before)
            contrast.works_if.append(f"It works without step {len(needed):,}.")

    def _works(self, case: Case) -> bool:
        return all(difference.is_harmless for difference in self.fitter.differences[self.run(case)])

    def _shorten_table(self, contrast: Investigation) -> None:
        (setup, steps, _), (trace, _) = contrast.case, contrast.observations[0]
        lines = setup.table_text.splitlines(keepends=True)

        def with_only(numbers: Sequence[int]) -> Setup:
            return replace(setup, table_text="".join(lines[n] for n in sorted(numbers)))

        def predicted(other: Setup) -> object:
            return predictions(self.fitter.compare(replace(trace, setup=other)))

        whole = predicted(setup)
        used = minimize(range(len(lines)), lambda kept: predicted(with_only(kept)) == whole)

        def fails(kept: list[int]) -> bool:
            return self._fails(contrast, Case(with_only([*used, *kept]), steps))

        used = used or [0]  # a device need not cope with an empty file
        others = sorted(set(range(len(lines))) - set(used))
        if lines and (needed := minimize(others, fails)):
            contrast.table_lines = [lines[n].strip() for n in sorted([*used, *needed])]
            if self._works(Case(with_only([*used, *needed[:-1]]), steps)):
                contrast.works_if.append(f"It works without the line {lines[needed[-1]].strip()}.")
        elif len(used) > 1 and self._works(Case(_reversed(with_only(used)), steps)):
            contrast.table_lines = [lines[n].strip() for n in sorted(used)]
            contrast.works_if.append("It works with those lines in the opposite order.")
        else:
            contrast.case = Case(setup, steps)

    def _vary_all(self, contrast: Investigation) -> None:
        """Change half of the fields at once. If the failure stays, none of them matters."""
        (setup, steps, _), output = contrast.case, contrast.observations[0].difference.output
        if not (cause := output.cause):
            return
        places = [n for n, step in enumerate(steps) if _is_same_frame(step, cause)]
        axes = [
            axis
            for axis in self.fitter.kind.input_fields
            if places and axis.read(output) is not None
        ]
        if (
            axes
            and len(steps) > len(places)
            and not self._fails_with(contrast, steps, places, cause)
        ):
            return  # the way of varying a frame would hide the failure by itself
        for group in (axes[: len(axes) // 2], axes[len(axes) // 2 :]):
            changed = cause
            for axis in group:
                others = (
                    value for value in axis.values(setup, cause) if value != axis.read(output)
                )
                changed = axis.write(setup, changed, next(others, axis.read(output)))
            if group and not self._fails_with(contrast, steps, places, changed):
                for axis in group:
                    self._vary(contrast, axis, cause, places)

    def _vary(
        self, contrast: Investigation, axis: InputField, cause: Send, places: list[int]
    ) -> None:
        """Try other values of one field. For a number, find where the failure begins."""
        setup, steps, _ = contrast.case
        value = axis.read(contrast.observations[0].difference.output)
        results: dict[Any, bool | None] = {value: True}

        def fails(other: Any) -> bool | None:
            """None means that with this value the model does something else altogether."""
            if other not in results:
                changed = axis.write(setup, cause, other)
                results[other] = self._fails_with(contrast, steps, places, changed)
            return results[other]

        values = [other for other in axis.values(setup, cause) if other != value]
        working = next((other for other in values if fails(other) is False), None)
        if working is None:
            return
        if isinstance(value, int):
            words, holds, working = _range(fails, value, working)
        else:
            failing = [other for other in (value, *values) if fails(other)]
            words, holds = " or ".join(map(str, failing)), failing.__contains__
        contrast.works_if.append(f"It works if {axis.name} is {working}.")
        contrast.field_conditions.append(
            Condition(
                f"{axis.name} is {words}",
                lambda _, output: (now := axis.read(output)) is not None and holds(now),
            )
        )

    def _fails_with(
        self, contrast: Investigation, steps: list[BenchStep], places: list[int], changed: Send
    ) -> bool | None:
        """Put another frame in these places. It goes once before too, to set its own scene."""
        new = list(steps)
        for place in places:
            new[place] = replace(changed, await_expected=place != places[-1])
        if len(steps) > len(places):
            new.insert(0, replace(changed, await_expected=True))
        if self._fails(contrast, Case(contrast.case.setup, new), adopt=False):
            return True
        trace, role = (
            next(reversed(self.fitter.differences)),
            contrast.observations[0].difference.output.role,
        )
        outputs, cause = self.fitter.compare(trace).outputs, new[places[-1] - len(steps)]
        is_alike = any(output.role is role and output.cause is cause for output in outputs)
        others = (d for d in self.fitter.differences[trace] if not d.is_harmless)
        is_right = not any(
            d.output.cause is cause or d.type is DifferenceType.CRASHED for d in others
        )
        return False if is_alike and is_right else None


def _last_wait(trace: Trace) -> list[float]:
    """A crash that a timer causes comes long after the last step."""
    waited = trace.observed_until - trace.exchanges[-1].time
    return [waited + 0.5] if waited > 1 and trace.exchanges[-1].became_idle else []


def _is_like(one: Difference, other: Difference) -> bool:
    """With fewer steps before it, a frame that goes astray may do so in another role."""
    cause = other.output.cause
    if {one.type, other.type} <= {DifferenceType.MISSING, DifferenceType.INTERFACE} and cause:
        has_same_cause = one.output.cause is not None and _is_same_frame(one.output.cause, cause)
        if has_same_cause and not one.output.max_delay:
            return True
    both_ended = one.type is other.type is DifferenceType.CRASHED
    return both_ended or (one.signature == other.signature and one.is_harmless == other.is_harmless)


def _is_same_frame(step: BenchStep, other: Send) -> bool:
    return isinstance(step, Send) and step.data == other.data


def _reversed(setup: Setup) -> Setup:
    return replace(setup, table_text="".join(reversed(setup.table_text.splitlines(keepends=True))))


def _histories(outputs: Sequence[ExpectedOutput]) -> list[Condition]:
    """Return conditions which say that the device has had the causes of these outputs before."""
    counts = Counter(output.role for output in outputs if not output.role.may_repeat)
    if not counts:
        return []
    role = max(reversed(counts), key=counts.__getitem__)

    def had(history: Counter[Role], alike: bool) -> int:
        return sum(
            n
            for r, n in history.items()
            if r is role or (alike and r.category == role.category != "")
        )

    def condition(alike: bool, is_exact: bool) -> Condition:
        times = had(counts, alike)
        often = f"{'exactly' if is_exact else 'at least'} {format_count(times, 'time')}"
        test = operator.eq if is_exact else operator.ge
        return Condition(
            f"it has had {role.cause} {often} before",
            lambda model, _: test(had(model.role_counts, alike), times),
            _FILLS_UP if times >= _OFTEN else "",
        )

    return [condition(alike, is_exact) for is_exact in (False, True) for alike in (True, False)]


def _range(
    fails: Callable[[int], bool | None], failing: int, working: int
) -> tuple[str, Callable[[int], bool], int]:
    """Return the numbers that fail, in words and as a test, and the nearest that works."""
    away = 1 if failing > working else -1
    if fails(failing - away) is False and fails(failing + away) is False:
        if fails(failing - 2 * away):
            parity = failing % 2
            return "odd" if parity else "even", lambda n: n % 2 == parity, failing - away
        return str(failing), failing.__eq__, failing - away
    edge, working = find_boundary(lambda n: bool(fails(n)), failing, working)
    return f"{edge} or {'more' if away > 0 else 'less'}", lambda n: (n - edge) * away >= 0, working
