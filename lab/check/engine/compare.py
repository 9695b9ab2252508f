"""Replaying a trace through a model, and listing where the device did something else.

The model gets the frames that the device got, at the same times. Each of the device's frames is
then paired with the output that it resembles most. A frame may come later than the step that
causes it, but never earlier.
"""

from collections import defaultdict
from dataclasses import replace
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

from lab.check.engine.model import Field, Model, Output, Role
from lab.check.harness.failure import Flood, Stuck
from lab.check.harness.frame import Frame
from lab.check.harness.trace import Trace, Wait

_SHORTEST_TIMER, _HORIZON_SECONDS = 0.8, 6
"""The model's timers run on after the trace, since the device's timers may be shorter."""
SECONDS_TO_ANSWER = 0.3
_NEARBY = 6
_PADDED = 60
NO_ROLE = Role("", "nothing", "A router sends a frame only if it has a reason.")


class Aspect(IntEnum):
    FIELD, LENGTH, INTERFACE, DUPLICATE, UNEXPECTED, MISSING, ENDED, SURVIVED = range(8)


WEIGHTS = {Aspect.FIELD: 1, Aspect.LENGTH: 2, Aspect.INTERFACE: 3}
_WHOLE_FRAME = 30
Signature = tuple[Aspect, Role | None, Field | None]


class Difference(NamedTuple):
    aspect: Aspect
    step: int
    """The index of the step that shows it. A peer's answer counts as the step before it."""
    output: Output
    frame: Frame | None = None
    field: Field | None = None
    is_harmless: bool = False
    instead: Frame | None = None
    """For a missing frame, one that came after the same step and has no reason."""

    @property
    def signature(self) -> Signature:
        """Differences with the same signature look like the same mistake."""
        return self.aspect, self.output.role, self.field

    @property
    def weight(self) -> float:
        return 0.5 if self.is_harmless else WEIGHTS.get(self.aspect, _WHOLE_FRAME)


class Comparison(NamedTuple):
    differences: list[Difference]
    outputs: list[Output]
    awaited: list[Output]
    """The outputs that the device has not sent, whether or not its time is up."""
    longest_delay: float
    """How many seconds the device has taken at most, for a frame that needs no timer."""


def compare(model: Model, trace: Trace) -> Comparison:
    """Use a new model for each comparison."""
    own = (n if not exchange.automatic else 0 for n, exchange in enumerate(trace.exchanges))
    steps = list(accumulate(own, max))
    outputs, crashed_at = _predict(model, trace)
    frames = {
        part: index
        for index, exchange in enumerate(trace.exchanges)
        for frame in exchange.frames
        for part in model.parts_of(frame)
    }
    pairs = _pair(model, trace, [output for output in outputs if output.data], frames)
    found = [
        Difference(aspect, steps[output.step], output, frame, part)
        for output, frame in pairs.items()
        for aspect, part in _mismatches(output, frame)
    ]
    latest = {steps[output.step]: output for output in outputs if not output.within}

    def output_of(step: int) -> Output:
        return latest.get(step) or Output(NO_ROLE, None, step=step)

    paired, copies = set(pairs.values()), {frame.data: output for output, frame in pairs.items()}
    for frame, index in frames.items():
        if frame in paired or model.sort_of(frame) is None:
            continue
        # The frame may follow from any step since the device last slept.
        recent = map(output_of, range(steps[_first_awake(trace, index)], steps[index] + 1))
        is_free = any(output.optional and not output.role.name for output in recent)
        if first := copies.get(frame.data):
            aspect, output, is_free = Aspect.DUPLICATE, first, is_free or first.role.may_repeat
        else:
            aspect, output = Aspect.UNEXPECTED, output_of(steps[index])
            is_free = is_free or model.is_harmless(frame)
        found.append(Difference(aspect, steps[index], output, frame, None, is_free))
    awaited = [out for out in outputs if out.data and not out.optional and out not in pairs]
    late = _overdue(trace, awaited, {output.step for output in pairs if not output.within})
    if trace.ended and (
        crashed_at is None or model.hangs != isinstance(trace.ended, Stuck | Flood)
    ):
        # What the device did not send after its last frame is lost to the same crash.
        last = max(frames.values(), default=0)
        lost = [output for output in awaited if output.step >= last and not output.within]
        late = [output for output in late if output.step < last]
        output = lost[0] if lost else output_of(steps[_first_awake(trace, len(steps))])
        found.append(Difference(Aspect.ENDED, steps[output.step], output))
    elif crashed_at is not None and not trace.ended:
        # A hang shows only at the next frame, which is not read.
        later = trace.exchanges[crashed_at + 1 if model.hangs else crashed_at :]
        if any(exchange.settled for exchange in later):
            step = steps[crashed_at]
            found.append(Difference(Aspect.SURVIVED, step, output_of(step)))
    strays = {d.step: d.frame for d in found if d.aspect is Aspect.UNEXPECTED}
    for output in late:
        step = steps[output.step]
        found.append(Difference(Aspect.MISSING, step, output, instead=strays.get(step)))
    delays = [frame.time - output.time for output, frame in pairs.items() if not output.within]
    found.sort(key=lambda difference: difference.step)
    return Comparison(found, outputs, awaited, max(delays, default=0))


def _overdue(trace: Trace, awaited: list[Output], answered: set[int]) -> list[Output]:
    """A device that has answered a step gets no extra time for more frames of that step."""
    slept = max((n for n, exchange in enumerate(trace.exchanges) if exchange.settled), default=-1)

    def deadline(output: Output) -> float:
        extra = trace.setup.extra_wait if output.within or output.step not in answered else 0
        extra += SECONDS_TO_ANSWER if output.step > slept else 0
        return output.time + output.within + extra

    return [output for output in awaited if trace.until >= deadline(output)]


def _first_awake(trace: Trace, index: int) -> int:
    """Return the index of the first exchange since the device last slept before this one."""
    while index > 1 and not trace.exchanges[index - 1].settled:
        index -= 1
    return min(index, len(trace.exchanges) - 1)


def _predict(model: Model, trace: Trace) -> tuple[list[Output], int | None]:
    """Return the outputs, and the index of the step at which the model ended, if it did."""
    outputs: list[Output] = []
    steps = [(exchange.step, exchange.time) for exchange in trace.exchanges]
    has_timers = trace.until > trace.exchanges[0].time + _SHORTEST_TIMER
    end = trace.until + (_HORIZON_SECONDS if has_timers else 0)
    for index, (step, time) in enumerate([*steps, (Wait(0), end)]):
        while model.next_tick <= time and not (model.ending or model.hangs):
            outputs += model.react(Wait(0), model.next_tick)
        if index < len(steps) and not (model.ending or model.hangs):
            model.step = index
            outputs += model.react(step, time)
        if model.ending or model.hangs:
            ended_at, ending, hangs = model.step, model.ending, model.hangs
            is_in_time = model.now <= trace.until
            while has_timers and model.next_tick <= end:  # the device's may have run already
                before = model.next_tick
                outputs += (replace(o, optional=True) for o in model.react(Wait(0), before))
                end = end if model.next_tick > before else 0
            model.ending, model.hangs = ending, hangs
            return outputs, ended_at if is_in_time else None
    return outputs, None


def _pair(
    model: Model, trace: Trace, outputs: list[Output], frames: dict[Frame, int]
) -> dict[Output, Frame]:
    """Pair the frames that are exactly right, and then the others, the most alike first."""
    pairs: dict[Output, Frame] = {}
    exact = defaultdict(list)
    for frame in frames:
        exact[frame.interface, frame.data].append(frame)
    sleeps = [0, *accumulate(e.settled and not e.automatic for e in trace.exchanges)]
    for is_prompt in (True, False):
        for output in (output for output in outputs if output not in pairs):
            same = exact[output.interface, output.frame]
            copy = next((frame for frame in same if frames[frame] >= output.step), None)
            if copy and (not is_prompt or sleeps[frames[copy]] == sleeps[output.step]):
                pairs[output] = copy
                same.remove(copy)
    paired = set(pairs.values())
    others = [(frame, model.sort_of(frame)) for frame in frames if frame not in paired]
    options: list[tuple[int, int, Output, Frame]] = []
    first = 0
    for output in sorted((o for o in outputs if o not in pairs), key=lambda output: output.step):
        while first < len(others) and (
            frames[others[first][0]] < output.step or others[first][0] in paired
        ):
            first += 1
        has_own_frames = bool(trace.exchanges[output.step].frames) and not output.within
        for frame, sort in others[first : first + 10 * _NEARBY]:
            delay = sleeps[frames[frame]] - sleeps[output.step]
            may_be_late = output.within or trace.setup.extra_wait or delay <= 1
            is_early = output.within and frame.time < trace.exchanges[output.step].time + 0.5
            is_in_time = (delay == 0 or (may_be_late and sort)) and not is_early
            is_alike = sort in (output.role.sort, "")
            if frame not in paired and is_in_time and (is_alike or (sort and output.fields)):
                wrong = _mismatches(output, frame)
                if not wrong and (delay == 0 or output.within):
                    pairs[output] = frame
                    paired.add(frame)
                    break
                distance = sum(4 if part and not part.end else 1 for _, part in wrong)
                is_close = delay == 0 or (distance < 4 and not (wrong and has_own_frames))
                if is_alike and is_close and not (wrong and output.role.repeats):
                    options.append((distance + min(delay, 2), len(options), output, frame))
                if not wrong:
                    break
    for _, _, output, frame in sorted(options):
        if output not in pairs and frame not in paired:
            pairs[output] = frame
            paired.add(frame)
    return pairs


def _mismatches(output: Output, frame: Frame) -> list[tuple[Aspect, Field | None]]:
    wrong: list[tuple[Aspect, Field | None]] = []
    seen, size = frame.data, len(output.frame)
    if frame.interface != output.interface:
        wrong.append((Aspect.INTERFACE, None))
    if seen == output.frame:
        return wrong
    is_short = len(seen) < size and len(seen) != output.may_end_at
    if is_short or (output.length is not None and len(seen) > max(size, _PADDED)):
        wrong.append((Aspect.LENGTH, None))
    for part in output.fields:
        if (part.end or part.start) > min(len(seen), size):
            continue
        sent, expected = part.of(seen[: output.length]), output.expected(part, seen)
        is_unknown = part.is_checksum and (is_short or size < len(output.data))
        if sent[: len(expected)] != expected[: len(sent)] and not is_unknown:
            wrong.append((Aspect.FIELD, part))
    return wrong
