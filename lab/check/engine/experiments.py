"""This module runs experiments on new processes of the device, to learn what a failure needs.

An investigation starts with one difference that no fault explains. It turns the trace into a case,
and then runs these passes on it. Each pass keeps a change only if the case still fails.

1. Remove steps. A check sends many frames, but a student can follow a case of one or two. If an
   earlier step is needed, the mistake is in something that the device remembers.
2. Remove lines of the routing table. If the failure needs a route that the model does not even
   use, the mistake is in how the device loads or searches its table.
3. Change the fields of the frame, one at a time. If the case works with another TTL or another
   length, that field is a condition of the failure.
4. Run the case without its last step, to see what the device prints only when it fails.

The result is an `Investigation`. It is the evidence of a finding, and its conditions let
`generic_faults.py` make narrower faults. Each new trace is also evidence for all the faults.

Experiments take real time, so they have a budget of runs and seconds. When the budget runs out, an
investigation returns what it has found so far.
"""

import contextlib
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest
from typing import Any

from lab.check.engine.compare import Comparison, Difference, DifferenceType
from lab.check.engine.fit import FaultFitter, Observation, predictions
from lab.check.engine.generic_faults import Condition
from lab.check.engine.model import ExpectedOutput, InputField, Model, Role
from lab.check.engine.shrink import find_boundary, minimize
from lab.check.harness.bench import BaseBench
from lab.check.harness.failure import DeviceFailure
from lab.check.harness.trace import BenchStep, Case, Send, Setup, Trace, Wait
from lab.common.machine_speed import slowdown_factor
from lab.common.text import format_count

MAX_RUNS = 250
"""This is how many new processes the experiments on one device may start."""
_MAX_WAIT_SECONDS = 2
"""A case that waits longer than this at its end is too slow to shorten."""
_POLL_TIMEOUT = 0.02
_BUSY_SECONDS = 0.2
"""In an experiment, the device has this much CPU time for each step."""
_SHORT_CASE_STEPS = 25
"""A case with fewer steps is cheap enough to compare after each step, and to vary."""
_LONG_CASE_STEPS = 150
"""A case with more steps sends its frames in bursts, and waits for the device after each burst."""
_BURST_SIZE = 25
_MANY_REPEATS = 5
"""If a failure needs this many similar frames before it, the finding gives `_OVERFLOW_ADVICE`."""
_OVERFLOW_ADVICE = (
    "The failure depends on how many frames came before. Look for an array of fixed size, a "
    "counter that wraps around, or memory that is never freed."
)
_MAX_FIELD_CONDITIONS = 3
"""If more fields than this seem to matter, the failure is a matter of chance."""
_ANY_CHANGE_WORKS = (
    "Almost any change to the frame makes this case work. Look for a variable that is never set, "
    "or for a read or write beyond the end of a buffer."
)


class OutOfBudget(Exception):
    """The experiments on this device have used all their runs or all their time."""


def run_steps(
    bench: BaseBench[Any],
    steps: Sequence[BenchStep],
    compare: Callable[[Trace], Comparison],
) -> int:
    """Run steps on a bench, and wait for the frames that the model expects.

    Return how many steps were begun. That is fewer than all if the device crashed or hung.
    """
    begun = 0
    with contextlib.suppress(DeviceFailure):
        bench.start()
        trace = bench.traces[-1]
        first_unawaited = len(trace.exchanges)
        for step, next_step in zip_longest(steps, steps[1:]):
            begun += 1
            if isinstance(step, Wait):
                bench.poll(_no_frame, step.seconds, sweep=False)
                continue
            bench.run_step(step)
            must_await = isinstance(step, Send) and step.await_expected
            # Frames on one link keep their order, so a long case can send them in bursts.
            is_in_burst = len(steps) > _LONG_CASE_STEPS and begun % _BURST_SIZE != 0
            if is_in_burst and not must_await and _on_same_link(step, next_step):
                continue
            bench.take(_any_frame)
            is_last = next_step is None
            has_answered = bool(trace.exchanges[-1].frames)
            if len(steps) < _SHORT_CASE_STEPS and (must_await or is_last):
                _await_outputs(bench, compare, first_unawaited)
                first_unawaited = len(trace.exchanges)
            elif (must_await and not has_answered) or is_last:
                bench.poll(_any_frame, _POLL_TIMEOUT, sweep=not has_answered)
                bench.take(_any_frame)
    return begun


def _any_frame(_frame: object) -> bool:
    return True


def _no_frame(_frame: object) -> bool:
    return False


def _on_same_link(step: BenchStep, other: BenchStep | None) -> bool:
    return isinstance(step, Send) and isinstance(other, Send) and step.interface == other.interface


def _await_outputs(
    bench: BaseBench[Any], compare: Callable[[Trace], Comparison], first_step: int
) -> None:
    """Wait for the frames that are expected from this step on, except those that need a timer."""
    trace = bench.traces[-1]
    while True:
        awaited = [
            output
            for output in compare(trace).not_yet_sent
            if output.step_index >= first_step and not output.max_delay
        ]
        if not awaited:
            return
        deadline = max(output.time for output in awaited) + trace.setup.extra_wait + _POLL_TIMEOUT
        seconds_left = deadline - bench.clock.time()
        if seconds_left <= 0 or not bench.poll(_any_frame, seconds_left, sweep=False):
            return
        bench.take(_any_frame)


@dataclass
class Investigation:
    """An Investigation has the shortest case that fails, and the most similar cases that work."""

    original: Observation
    """This is the failure as it was first seen. In `case`, its output may have another role."""
    case: Case
    """This is the shortest failing case that has been found so far."""
    observations: list[Observation]
    """The first is the failure in `case`. The others are the same failure with other fields."""
    is_shortened: bool = False
    device_output: str = ""
    """This is what the device printed because of the last step."""
    table_lines: list[str] = field(default_factory=list)
    """If the failure depends on the routing table, these are the lines that it needs."""
    works_if: list[str] = field(default_factory=list)
    """Each of these sentences describes a change that makes the case work."""
    field_conditions: list[Condition] = field(default_factory=list)
    """These say which values the fields of the frame must have for the case to fail."""
    history_conditions: list[Condition] = field(default_factory=list)
    """These are alternative ways to say what the device must have received before."""


class Experiments:
    """This class runs the experiments on one device, and keeps them within their budget."""

    def __init__(self, fitter: FaultFitter, new_bench: Callable[[Setup], BaseBench[Any]]) -> None:
        self.fitter = fitter
        self.is_out_of_budget = False
        self._new_bench = new_bench
        self._runs = 0
        self._seconds = 0.0
        self._device_outputs: dict[Trace, str] = {}
        """This has what the device printed in each experiment."""

    def count_run(self, seconds: float = 0) -> None:
        """Count one run against the budget. Raise `OutOfBudget` if the budget has run out."""
        self._runs += 1
        self._seconds += seconds
        is_out_of_time = self._seconds > self.fitter.kind.budget_seconds * slowdown_factor()
        if self._runs > MAX_RUNS or is_out_of_time or self.fitter.is_out_of_budget:
            self.is_out_of_budget = True
            raise OutOfBudget

    def run(self, case: Case) -> Trace:
        """Run a case on a new process, and add its trace to the fitter's evidence."""
        self.count_run()
        bench = self._new_bench(case.setup)
        bench.busy_seconds = _BUSY_SECONDS
        began = bench.clock.monotonic()
        run_steps(bench, case.steps, self.fitter.compare)
        trace = bench.traces[-1]
        self._device_outputs[trace], _pcap = bench.finish()
        if not case.is_slow:
            self._seconds += bench.clock.monotonic() - began
        self.fitter.add_trace(trace)
        return trace

    def investigate(self, observation: Observation) -> Investigation | None:
        """Run all the passes on one failure. Return None if the failure cannot be reproduced."""
        case = _case_of(observation)
        investigation = Investigation(observation, case, [observation])
        final_wait = sum(step.seconds for step in case.steps[-2:] if isinstance(step, Wait))
        if final_wait > _MAX_WAIT_SECONDS or observation.difference.output.max_delay:
            return investigation  # the checker cannot speed up the device's timers
        with contextlib.suppress(OutOfBudget):
            self._remove_steps(investigation)
            investigation.is_shortened = True
            was_reproduced = investigation.observations[0] is not observation
            if not was_reproduced and not self._fails(investigation, investigation.case):
                return None
            if len(investigation.case.steps) < _SHORT_CASE_STEPS:
                self._remove_table_lines(investigation)
                if not investigation.table_lines:
                    self._vary_fields(investigation)
            condition_count = len(investigation.field_conditions)
            if condition_count > _MAX_FIELD_CONDITIONS:
                # Each condition added a sentence. One sentence replaces all of those.
                investigation.works_if[-condition_count:] = [_ANY_CHANGE_WORKS]
                investigation.field_conditions = []
            investigation.device_output = self._output_of_last_step(investigation)
        for trace in self._device_outputs:
            # Many large traces would make every later fit slow.
            if trace.is_large and trace is not investigation.observations[0].trace:
                self.fitter.differences.pop(trace, None)
        return investigation

    def _fails(self, investigation: Investigation, case: Case, adopt: bool = True) -> bool:
        """Run a case, and return whether it fails in the way that is being investigated.

        With `adopt`, such a case becomes the investigation's case. Without it, the failure is only
        added to the observations.
        """
        trace = self.run(case)
        target = investigation.observations[0].difference
        same = next(
            (d for d in self.fitter.differences[trace] if _is_same_failure(d, target)), None
        )
        if same is None:
            return False
        if adopt:
            investigation.case = case
            investigation.observations[0] = Observation(trace, same)
        elif target.type is not DifferenceType.CRASHED or same.signature == target.signature:
            investigation.observations.append(Observation(trace, same))
        return True

    def _works(self, case: Case) -> bool:
        """Run a case, and return whether the device did everything that the model expects."""
        trace = self.run(case)
        return all(difference.is_harmless for difference in self.fitter.differences[trace])

    def _remove_steps(self, investigation: Investigation) -> None:
        """Pass 1: keep the last step, and only those earlier steps that the failure needs.

        This pass makes the case short enough to read, and every later pass cheaper. If earlier
        steps remain, it also describes them as conditions on the device's history.
        """
        setup = investigation.case.setup
        # A case has no steps if the device failed as it started. `Wait(0)` does nothing.
        *earlier, last = investigation.case.steps or [Wait(0)]

        def fails(steps: list[BenchStep]) -> bool:
            return self._fails(investigation, Case(setup, steps))

        needed = minimize(earlier, lambda steps: fails([*steps, last]))
        is_crash = investigation.original.difference.type is DifferenceType.CRASHED
        if needed and is_crash and fails(needed):
            *needed, last = needed  # the harness noticed the crash one step late
            investigation.original = investigation.observations[0]
        if not needed:
            return
        if investigation.case.steps != [*needed, last]:
            fails([*needed, last])  # this makes it the investigation's case
        if self._works(Case(setup, [*needed[:-1], last])):
            trace, difference = investigation.observations[0]
            earlier_outputs = [
                output
                for output in self.fitter.compare(trace).outputs
                if output.step_index < difference.step_index
            ]
            investigation.history_conditions = _history_conditions(earlier_outputs)
            investigation.works_if.append(f"The same case works without step {len(needed):,}.")

    def _remove_table_lines(self, investigation: Investigation) -> None:
        """Pass 2: find out whether the failure depends on the routing table.

        A wrong lookup often needs other routes around the correct one. So this pass first finds
        the lines that the model uses, which needs no process. It then finds which other lines the
        failure needs. If it needs none, it may still depend on the order of the lines.
        """
        setup, steps, _ = investigation.case
        trace = investigation.observations[0].trace
        lines = setup.table_text.splitlines(keepends=True)

        def with_only(numbers: Sequence[int]) -> Setup:
            return replace(setup, table_text="".join(lines[n] for n in sorted(numbers)))

        def predict(other: Setup) -> object:
            return predictions(self.fitter.compare(replace(trace, setup=other)))

        with_whole_table = predict(setup)
        used = minimize(
            range(len(lines)), lambda kept: predict(with_only(kept)) == with_whole_table
        )
        if not used:
            used = [0]  # keep the first line, because a device need not accept an empty file
        unused = sorted(set(range(len(lines))) - set(used))

        def fails(kept: list[int]) -> bool:
            return self._fails(investigation, Case(with_only([*used, *kept]), steps))

        if needed := minimize(unused, fails):
            investigation.table_lines = [lines[n].strip() for n in sorted([*used, *needed])]
            if self._works(Case(with_only([*used, *needed[:-1]]), steps)):
                line = lines[needed[-1]].strip()
                investigation.works_if.append(f"The same case works without the line {line}.")
        elif len(used) > 1 and self._works(Case(_with_reversed_table(with_only(used)), steps)):
            investigation.table_lines = [lines[n].strip() for n in sorted(used)]
            investigation.works_if.append(
                "The same case works if the table's lines are in the opposite order."
            )
        else:
            investigation.case = Case(setup, steps)

    def _vary_fields(self, investigation: Investigation) -> None:
        """Pass 3: find the fields of the frame whose values the failure depends on.

        Most fields do not matter, and each try costs a process. So this pass changes half of the
        fields at once. If the case still fails, none of them matters. Otherwise it varies each of
        those fields separately.
        """
        setup, steps, _ = investigation.case
        output = investigation.observations[0].difference.output
        cause = output.cause
        if not cause:
            return
        # The case may send this frame several times. Every copy is changed in the same way.
        positions = [index for index, step in enumerate(steps) if _is_same_frame(step, cause)]
        if not positions:
            return
        fields = [one for one in self.fitter.kind.input_fields if one.read(output) is not None]
        has_other_steps = len(steps) > len(positions)
        if (
            fields
            and has_other_steps
            and not self._fails_with(investigation, steps, positions, cause)
        ):
            return  # the extra frame that `_fails_with` sends first would itself hide the failure
        middle = len(fields) // 2
        for half in (fields[:middle], fields[middle:]):
            changed = cause
            for input_field in half:
                current = input_field.read(output)
                others = (value for value in input_field.values(setup, cause) if value != current)
                changed = input_field.write(setup, changed, next(others, current))
            if half and not self._fails_with(investigation, steps, positions, changed):
                for input_field in half:
                    self._vary_field(investigation, input_field, cause, positions)

    def _vary_field(
        self,
        investigation: Investigation,
        input_field: InputField,
        cause: Send,
        positions: list[int],
    ) -> None:
        """Try other values of one field. If one works, record which values fail as a condition."""
        setup, steps, _ = investigation.case
        original = input_field.read(investigation.observations[0].difference.output)
        # This maps each value that has been tried to its result, as `_fails_with` gives it.
        results: dict[Any, bool | None] = {original: True}

        def fails(value: Any) -> bool | None:
            if value not in results:
                changed = input_field.write(setup, cause, value)
                results[value] = self._fails_with(investigation, steps, positions, changed)
            return results[value]

        values = [value for value in input_field.values(setup, cause) if value != original]
        working = next((value for value in values if fails(value) is False), None)
        if working is None:
            return
        if isinstance(original, int):
            text, is_failing, working = _failing_numbers(fails, original, working)
        else:
            failing = [value for value in (original, *values) if fails(value)]
            text = " or ".join(map(str, failing))
            is_failing = partial(operator.contains, failing)

        def holds(_model: Model, output: ExpectedOutput) -> bool:
            value = input_field.read(output)
            return value is not None and is_failing(value)

        investigation.works_if.append(f"The same case works if {input_field.name} is {working}.")
        investigation.field_conditions.append(Condition(f"{input_field.name} is {text}", holds))

    def _fails_with(
        self,
        investigation: Investigation,
        steps: list[BenchStep],
        positions: list[int],
        changed: Send,
    ) -> bool | None:
        """Run the steps with a changed frame at these positions, and return whether they fail.

        Return None if the run proves nothing: the model treats the changed frame in another role,
        or the device fails in another way.
        """
        new_steps = list(steps)
        for position in positions:
            new_steps[position] = replace(changed, await_expected=position != positions[-1])
        cause = new_steps[positions[-1]]
        if len(steps) > len(positions):
            # The other steps prepared the device for the original frame. The changed frame is sent
            # once before them, so that the device is prepared for it too.
            new_steps.insert(0, replace(changed, await_expected=True))
        if self._fails(investigation, Case(investigation.case.setup, new_steps), adopt=False):
            return True
        trace = next(reversed(self.fitter.differences))  # this is the run that has just finished
        role = investigation.observations[0].difference.output.role
        outputs = self.fitter.compare(trace).outputs
        has_same_role = any(output.role is role and output.cause is cause for output in outputs)
        fails_otherwise = any(
            difference.output.cause is cause or difference.type is DifferenceType.CRASHED
            for difference in self.fitter.differences[trace]
            if not difference.is_harmless
        )
        if has_same_role and not fails_otherwise:
            return False
        return None

    def _output_of_last_step(self, investigation: Investigation) -> str:
        """Pass 4: return the lines that the device prints only if the last step is run.

        A device prints much that has nothing to do with the failure, such as its table at start-up.
        """
        setup, steps, _ = investigation.case
        without_last_step = self.run(Case(setup, steps[:-1]))
        usual = set(self._device_outputs[without_last_step].splitlines())
        lines = self._device_outputs.get(investigation.observations[0].trace, "").splitlines()
        return "\n".join(line for line in lines if line not in usual)


def _case_of(observation: Observation) -> Case:
    """Return a case that repeats a trace until the observed difference."""
    trace, difference = observation
    if difference.type is not DifferenceType.CRASHED:
        return trace.as_case(difference.step_index)
    case = trace.as_case(len(trace.exchanges) - 1)
    # If a timer causes the crash, it comes long after the last step. The case must wait for it.
    waited = trace.observed_until - trace.exchanges[-1].time
    if waited > 1 and trace.exchanges[-1].became_idle:
        case.steps.append(Wait(waited + 0.5))
    return case


def _is_same_failure(one: Difference, other: Difference) -> bool:
    """Return whether two differences, from different runs, show the same failure."""
    cause = other.output.cause
    # With fewer steps before it, a lost or misdirected frame may have another role.
    if {one.type, other.type} <= {DifferenceType.MISSING, DifferenceType.INTERFACE} and cause:
        has_same_cause = one.output.cause is not None and _is_same_frame(one.output.cause, cause)
        if has_same_cause and not one.output.max_delay:
            return True
    if one.type is DifferenceType.CRASHED and other.type is DifferenceType.CRASHED:
        return True
    return one.signature == other.signature and one.is_harmless == other.is_harmless


def _is_same_frame(step: BenchStep, other: Send) -> bool:
    return isinstance(step, Send) and step.data == other.data


def _with_reversed_table(setup: Setup) -> Setup:
    return replace(setup, table_text="".join(reversed(setup.table_text.splitlines(keepends=True))))


def _history_conditions(outputs: Sequence[ExpectedOutput]) -> list[Condition]:
    """Return conditions which say how often the commonest role of these outputs has occurred.

    One case cannot show whether the count must be exact or is a minimum. Nor can it show whether
    similar roles count too. So there is one condition for each of those four possibilities.
    """
    counts = Counter(output.role for output in outputs if not output.role.may_repeat)
    if not counts:
        return []
    role = max(reversed(counts), key=lambda role: counts[role])  # the latest role wins a tie

    def occurrences(history: Counter[Role], with_similar: bool) -> int:
        if with_similar and role.category:
            return sum(n for other, n in history.items() if other.category == role.category)
        return history[role]

    def condition(with_similar: bool, is_exact: bool) -> Condition:
        times = occurrences(counts, with_similar)
        how_often = f"{'exactly' if is_exact else 'at least'} {format_count(times, 'time')}"
        test = operator.eq if is_exact else operator.ge
        return Condition(
            f"it has received {role.cause} {how_often} before",
            lambda model, _: test(occurrences(model.role_counts, with_similar), times),
            _OVERFLOW_ADVICE if times >= _MANY_REPEATS else "",
        )

    return [
        condition(with_similar, is_exact)
        for is_exact in (False, True)
        for with_similar in (True, False)
    ]


def _failing_numbers(
    fails: Callable[[int], bool | None], failing: int, working: int
) -> tuple[str, Callable[[int], bool], int]:
    """Find which numbers fail: one number, all odd or even numbers, or all beyond a boundary.

    Return a text for those numbers, a test for them, and the nearest number that works.
    """
    direction = 1 if failing > working else -1
    neighbour = failing - direction
    if fails(neighbour) is False and fails(failing + direction) is False:
        # The numbers on both sides work. If the number two away fails, every second number does.
        if fails(neighbour - direction):
            parity = failing % 2
            return ("odd" if parity else "even"), lambda n: n % 2 == parity, neighbour
        return str(failing), lambda n: n == failing, neighbour
    boundary, working = find_boundary(lambda n: bool(fails(n)), failing, working)
    if direction > 0:
        return f"{boundary} or more", lambda n: n >= boundary, working
    return f"{boundary} or less", lambda n: n <= boundary, working
