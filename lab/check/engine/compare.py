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

from lab.check.engine.model import ExpectedOutput, Field, Model, Role
from lab.check.harness.failure import DeviceHung, LimitExceeded
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import Trace, Wait

_SHORTEST_TIMER, _HORIZON_SECONDS = 0.8, 6
"""The model's timers run on after the trace, since the device's timers may be shorter."""
REPLY_TIMEOUT = 0.3
_NEARBY = 6
_PADDED = 60
NO_ROLE = Role("", "nothing", "A router sends a frame only if it has a reason.")


class DifferenceType(IntEnum):
    FIELD, LENGTH, INTERFACE, DUPLICATE, UNEXPECTED, MISSING, CRASHED, DID_NOT_CRASH = range(8)


WEIGHTS = {DifferenceType.FIELD: 1, DifferenceType.LENGTH: 2, DifferenceType.INTERFACE: 3}
_WHOLE_FRAME = 30
Signature = tuple[DifferenceType, Role | None, Field | None]


class Difference(NamedTuple):
    type: DifferenceType
    step_index: int
    """The index of the step that shows it. A peer's answer counts as the step before it."""
    output: ExpectedOutput
    frame: BaseFrame | None = None
    field: Field | None = None
    is_harmless: bool = False
    sent_instead: BaseFrame | None = None
    """For a missing frame, one that came after the same step and has no reason."""

    @property
    def signature(self) -> Signature:
        """Differences with the same signature look like the same mistake."""
        return self.type, self.output.role, self.field

    @property
    def weight(self) -> float:
        return 0.5 if self.is_harmless else WEIGHTS.get(self.type, _WHOLE_FRAME)


class Comparison(NamedTuple):
    differences: list[Difference]
    outputs: list[ExpectedOutput]
    not_yet_sent: list[ExpectedOutput]
    """The outputs that the device has not sent, whether or not its time is up."""
    longest_delay: float
    """How many seconds the device has taken at most, for a frame that needs no timer."""


def compare(model: Model, trace: Trace) -> Comparison:
    """Use a new model for each comparison."""
    own = (n if not exchange.is_peer_reply else 0 for n, exchange in enumerate(trace.exchanges))
    steps = list(accumulate(own, max))
    outputs, crashed_at = _predict(model, trace)
    frames = {
        part: index
        for index, exchange in enumerate(trace.exchanges)
        for frame in exchange.frames
        for part in model.split_frame(frame)
    }
    pairs = _pair(model, trace, [output for output in outputs if output.data], frames)
    found = [
        Difference(aspect, steps[output.step_index], output, frame, part)
        for output, frame in pairs.items()
        for aspect, part in _mismatches(output, frame)
    ]
    latest = {steps[output.step_index]: output for output in outputs if not output.max_delay}

    def output_of(step: int) -> ExpectedOutput:
        return latest.get(step) or ExpectedOutput(NO_ROLE, None, step_index=step)

    paired, copies = set(pairs.values()), {frame.data: output for output, frame in pairs.items()}
    for frame, index in frames.items():
        if frame in paired or model.classify(frame) is None:
            continue
        # The frame may follow from any step since the device last slept.
        recent = map(output_of, range(steps[_first_awake(trace, index)], steps[index] + 1))
        is_free = any(output.optional and not output.role.name for output in recent)
        if first := copies.get(frame.data):
            aspect, output, is_free = (
                DifferenceType.DUPLICATE,
                first,
                is_free or first.role.may_repeat,
            )
        else:
            aspect, output = DifferenceType.UNEXPECTED, output_of(steps[index])
            is_free = is_free or model.is_harmless(frame)
        found.append(Difference(aspect, steps[index], output, frame, None, is_free))
    awaited = [out for out in outputs if out.data and not out.optional and out not in pairs]
    late = _overdue(trace, awaited, {output.step_index for output in pairs if not output.max_delay})
    if trace.device_failure and (
        crashed_at is None
        or model.hangs != isinstance(trace.device_failure, DeviceHung | LimitExceeded)
    ):
        # What the device did not send after its last frame is lost to the same crash.
        last = max(frames.values(), default=0)
        lost = [output for output in awaited if output.step_index >= last and not output.max_delay]
        late = [output for output in late if output.step_index < last]
        output = lost[0] if lost else output_of(steps[_first_awake(trace, len(steps))])
        found.append(Difference(DifferenceType.CRASHED, steps[output.step_index], output))
    elif crashed_at is not None and not trace.device_failure:
        # A hang shows only at the next frame, which is not read.
        later = trace.exchanges[crashed_at + 1 if model.hangs else crashed_at :]
        if any(exchange.became_idle for exchange in later):
            step = steps[crashed_at]
            found.append(Difference(DifferenceType.DID_NOT_CRASH, step, output_of(step)))
    strays = {d.step_index: d.frame for d in found if d.type is DifferenceType.UNEXPECTED}
    for output in late:
        step = steps[output.step_index]
        found.append(
            Difference(DifferenceType.MISSING, step, output, sent_instead=strays.get(step))
        )
    delays = [frame.time - output.time for output, frame in pairs.items() if not output.max_delay]
    found.sort(key=lambda difference: difference.step_index)
    return Comparison(found, outputs, awaited, max(delays, default=0))


def _overdue(
    trace: Trace, awaited: list[ExpectedOutput], answered: set[int]
) -> list[ExpectedOutput]:
    """A device that has answered a step gets no extra time for more frames of that step."""
    slept = max(
        (n for n, exchange in enumerate(trace.exchanges) if exchange.became_idle), default=-1
    )

    def deadline(output: ExpectedOutput) -> float:
        extra = (
            trace.setup.extra_wait if output.max_delay or output.step_index not in answered else 0
        )
        extra += REPLY_TIMEOUT if output.step_index > slept else 0
        return output.time + output.max_delay + extra

    return [output for output in awaited if trace.observed_until >= deadline(output)]


def _first_awake(trace: Trace, index: int) -> int:
    """Return the index of the first exchange since the device last slept before this one."""
    while index > 1 and not trace.exchanges[index - 1].became_idle:
        index -= 1
    return min(index, len(trace.exchanges) - 1)


def _predict(model: Model, trace: Trace) -> tuple[list[ExpectedOutput], int | None]:
    """Return the outputs, and the index of the step at which the model ended, if it did."""
    outputs: list[ExpectedOutput] = []
    steps = [(exchange.step, exchange.time) for exchange in trace.exchanges]
    has_timers = trace.observed_until > trace.exchanges[0].time + _SHORTEST_TIMER
    end = trace.observed_until + (_HORIZON_SECONDS if has_timers else 0)
    for index, (step, time) in enumerate([*steps, (Wait(0), end)]):
        while model.next_tick <= time and not (model.exit_reason or model.hangs):
            outputs += model.predict(Wait(0), model.next_tick)
        if index < len(steps) and not (model.exit_reason or model.hangs):
            model.step_index = index
            outputs += model.predict(step, time)
        if model.exit_reason or model.hangs:
            ended_at, ending, hangs = model.step_index, model.exit_reason, model.hangs
            is_in_time = model.now <= trace.observed_until
            while has_timers and model.next_tick <= end:  # the device's may have run already
                before = model.next_tick
                outputs += (replace(o, optional=True) for o in model.predict(Wait(0), before))
                end = end if model.next_tick > before else 0
            model.exit_reason, model.hangs = ending, hangs
            return outputs, ended_at if is_in_time else None
    return outputs, None


def _pair(
    model: Model, trace: Trace, outputs: list[ExpectedOutput], frames: dict[BaseFrame, int]
) -> dict[ExpectedOutput, BaseFrame]:
    """Pair the frames that are exactly right, and then the others, the most alike first."""
    pairs: dict[ExpectedOutput, BaseFrame] = {}
    exact = defaultdict(list)
    for frame in frames:
        exact[frame.interface, frame.data].append(frame)
    sleeps = [0, *accumulate(e.became_idle and not e.is_peer_reply for e in trace.exchanges)]
    for is_prompt in (True, False):
        for output in (output for output in outputs if output not in pairs):
            same = exact[output.interface, output.wire_bytes]
            copy = next((frame for frame in same if frames[frame] >= output.step_index), None)
            if copy and (not is_prompt or sleeps[frames[copy]] == sleeps[output.step_index]):
                pairs[output] = copy
                same.remove(copy)
    paired = set(pairs.values())
    others = [(frame, model.classify(frame)) for frame in frames if frame not in paired]
    options: list[tuple[int, int, ExpectedOutput, BaseFrame]] = []
    first = 0
    for output in sorted(
        (o for o in outputs if o not in pairs), key=lambda output: output.step_index
    ):
        while first < len(others) and (
            frames[others[first][0]] < output.step_index or others[first][0] in paired
        ):
            first += 1
        has_own_frames = bool(trace.exchanges[output.step_index].frames) and not output.max_delay
        for frame, sort in others[first : first + 10 * _NEARBY]:
            delay = sleeps[frames[frame]] - sleeps[output.step_index]
            may_be_late = output.max_delay or trace.setup.extra_wait or delay <= 1
            is_early = (
                output.max_delay and frame.time < trace.exchanges[output.step_index].time + 0.5
            )
            is_in_time = (delay == 0 or (may_be_late and sort)) and not is_early
            is_alike = sort in (output.role.category, "")
            if frame not in paired and is_in_time and (is_alike or (sort and output.fields)):
                wrong = _mismatches(output, frame)
                if not wrong and (delay == 0 or output.max_delay):
                    pairs[output] = frame
                    paired.add(frame)
                    break
                distance = sum(4 if part and not part.end else 1 for _, part in wrong)
                is_close = delay == 0 or (distance < 4 and not (wrong and has_own_frames))
                if is_alike and is_close and not (wrong and output.role.retry_of):
                    options.append((distance + min(delay, 2), len(options), output, frame))
                if not wrong:
                    break
    for _, _, output, frame in sorted(options):
        if output not in pairs and frame not in paired:
            pairs[output] = frame
            paired.add(frame)
    return pairs


def _mismatches(
    output: ExpectedOutput, frame: BaseFrame
) -> list[tuple[DifferenceType, Field | None]]:
    wrong: list[tuple[DifferenceType, Field | None]] = []
    seen, size = frame.data, len(output.wire_bytes)
    if frame.interface != output.interface:
        wrong.append((DifferenceType.INTERFACE, None))
    if seen == output.wire_bytes:
        return wrong
    is_short = len(seen) < size and len(seen) != output.may_end_at
    if is_short or (output.length is not None and len(seen) > max(size, _PADDED)):
        wrong.append((DifferenceType.LENGTH, None))
    for part in output.fields:
        if (part.end or part.start) > min(len(seen), size):
            continue
        sent, expected = part.extract(seen[: output.length]), output.expected_value(part, seen)
        is_unknown = part.is_checksum and (is_short or size < len(output.data))
        if sent[: len(expected)] != expected[: len(sent)] and not is_unknown:
            wrong.append((DifferenceType.FIELD, part))
    return wrong
