"""This module replays a trace through a model, and lists where the device did something else.

A comparison has three parts.

1. The model receives the frames that the device received, at the same times. This gives the
   expected outputs.
2. Each of the device's frames is paired with the output that is most similar to it. A frame may
   come later than the step that causes it, but never earlier.
3. What does not match becomes a `Difference`. A pair can differ in a field, in its length or in its
   interface. A frame with no output is unexpected or a duplicate. An output with no frame is
   missing, if the device had enough time to send it. The device and the model can also disagree
   about a crash.

A delay is mostly counted in sleeps, not in seconds. A sleep is one time that the device became
idle between a step and a frame. A frame with 0 sleeps was therefore sent at once.

An output with a `max_delay` is sent by a timer. Every other output is expected at once.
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

REPLY_TIMEOUT = 0.3
"""A device that has not yet become idle has this many seconds to send a frame."""
_SHORTEST_TIMER_SECONDS = 0.8
"""No timer is expected to expire in a trace that is shorter than this."""
_LOOKAHEAD_SECONDS = 6
"""The model's timers run this long after the trace, because the device's timers may be shorter."""
_MIN_TIMER_DELAY = 0.5
"""A frame that comes sooner than this after a step was not sent by a timer."""
_PAIRING_WINDOW = 60
"""An output is compared with at most this many unpaired frames."""
_FAR_DISTANCE = 4
"""A frame is far from an output if this many fields are wrong, or if its data is wrong."""
_MIN_ETHERNET_SIZE = 60
"""A shorter frame may be padded to this size."""
NO_ROLE = Role("", "nothing", "A router sends a frame only if it has a reason.")
"""This is the role of a step for which the model has no output."""


class DifferenceType(IntEnum):
    """These are the ways in which a device can differ from the model."""

    FIELD = 0
    LENGTH = 1
    INTERFACE = 2
    DUPLICATE = 3
    UNEXPECTED = 4
    MISSING = 5
    CRASHED = 6
    """The device crashed, exited or hung, and the model did not do the same."""
    DID_NOT_CRASH = 7
    """A fault made the model crash or hang, and the device kept running."""


WEIGHTS = {DifferenceType.FIELD: 1, DifferenceType.LENGTH: 2, DifferenceType.INTERFACE: 3}
"""These are the weights of the differences that affect only a part of a frame."""
_WHOLE_FRAME_WEIGHT = 30
_HARMLESS_WEIGHT = 0.5
Signature = tuple[DifferenceType, Role | None, Field | None]
"""A Signature is the type of a difference, the role of its output, and the field that is wrong."""


class Difference(NamedTuple):
    """A Difference is one thing that the device did differently from the model."""

    type: DifferenceType
    step_index: int
    """This is the index of the step that shows it. A peer's reply counts as the step before it."""
    output: ExpectedOutput
    frame: BaseFrame | None = None
    field: Field | None = None
    is_harmless: bool = False
    """The model did not predict the frame, but a correct device may send it."""
    sent_instead: BaseFrame | None = None
    """For a missing frame, this is an unexpected frame that came after the same step."""

    @property
    def signature(self) -> Signature:
        """Differences with the same signature look like the same mistake."""
        return self.type, self.output.role, self.field

    @property
    def weight(self) -> float:
        """This says how serious the difference is. The best fault removes the most weight."""
        if self.is_harmless:
            return _HARMLESS_WEIGHT
        return WEIGHTS.get(self.type, _WHOLE_FRAME_WEIGHT)


class Comparison(NamedTuple):
    """A Comparison is the result of replaying one trace through one model."""

    differences: list[Difference]
    outputs: list[ExpectedOutput]
    not_yet_sent: list[ExpectedOutput]
    """These are the required frames that the device has not sent, even if it still has time."""
    longest_delay: float
    """This is the longest time, in seconds, that the device took for a frame with no timer."""


def compare(model: Model, trace: Trace) -> Comparison:
    """Replay a trace through a model. This changes the model, so each call needs a new one."""
    outputs, crashed_at = _predict(model, trace)
    frames: dict[BaseFrame, int] = {}  # this maps each frame to the index of its exchange
    for index, exchange in enumerate(trace.exchanges):
        for whole_frame in exchange.frames:
            for frame in model.split_frame(whole_frame):
                frames[frame] = index
    pairs = _Pairing(model, trace, frames).pair([output for output in outputs if output.data])
    steps = _StepIndex(trace, outputs)

    differences = [
        Difference(difference_type, steps.step_of(output.step_index), output, frame, field)
        for output, frame in pairs.items()
        for difference_type, field in _mismatches(output, frame)
    ]
    differences += _extra_frames(model, steps, frames, pairs)

    unsent = [out for out in outputs if out.data and not out.optional and out not in pairs]
    answered_steps = {output.step_index for output in pairs if not output.max_delay}
    missing = _overdue(trace, unsent, answered_steps)
    device_hung = isinstance(trace.device_failure, DeviceHung | LimitExceeded)
    if trace.device_failure and (crashed_at is None or model.hangs != device_hung):
        # The crash also explains everything that the device did not send after its last frame.
        last = max(frames.values(), default=0)
        missing = [output for output in missing if output.step_index < last]
        lost = [output for output in unsent if output.step_index >= last and not output.max_delay]
        # Blame the first lost output, or else the first step since the device was last idle.
        output = lost[0] if lost else steps.output_of(steps.first_since_idle(len(trace.exchanges)))
        step = steps.step_of(output.step_index)
        differences.append(Difference(DifferenceType.CRASHED, step, output))
    elif crashed_at is not None and not trace.device_failure:
        # A hang shows only at the next frame, which the device then does not read.
        shows_at = crashed_at + 1 if model.hangs else crashed_at
        if any(exchange.became_idle for exchange in trace.exchanges[shows_at:]):
            step = steps.step_of(crashed_at)
            output = steps.output_of(step)
            differences.append(Difference(DifferenceType.DID_NOT_CRASH, step, output))

    unexpected = {d.step_index: d.frame for d in differences if d.type is DifferenceType.UNEXPECTED}
    for output in missing:
        step = steps.step_of(output.step_index)
        differences.append(
            Difference(DifferenceType.MISSING, step, output, sent_instead=unexpected.get(step))
        )
    differences.sort(key=lambda difference: difference.step_index)
    delays = [frame.time - output.time for output, frame in pairs.items() if not output.max_delay]
    return Comparison(differences, outputs, unsent, max(delays, default=0))


class _StepIndex:
    """This class finds the step that an exchange belongs to, and the model's output for a step."""

    def __init__(self, trace: Trace, outputs: list[ExpectedOutput]) -> None:
        self._exchanges = trace.exchanges
        self._steps: list[int] = []
        step = 0
        for index, exchange in enumerate(trace.exchanges):
            if not exchange.is_peer_reply:
                step = index
            self._steps.append(step)
        self._last_outputs = {
            self._steps[output.step_index]: output for output in outputs if not output.max_delay
        }

    def step_of(self, index: int) -> int:
        """Return the index itself, or for a peer's reply the index of the step before it."""
        return self._steps[index]

    def output_of(self, step: int) -> ExpectedOutput:
        """Return the step's last output that needs no timer, or else an output with no role."""
        if step in self._last_outputs:
            return self._last_outputs[step]
        return ExpectedOutput(NO_ROLE, None, step_index=step)

    def first_since_idle(self, index: int) -> int:
        """Return the first step since the device was last idle before the exchange at `index`."""
        while index > 1 and not self._exchanges[index - 1].became_idle:
            index -= 1
        return self._steps[min(index, len(self._exchanges) - 1)]


def _extra_frames(
    model: Model,
    steps: _StepIndex,
    frames: dict[BaseFrame, int],
    pairs: dict[ExpectedOutput, BaseFrame],
) -> list[Difference]:
    """Return a difference for each of the device's frames that is paired with no output."""
    paired = set(pairs.values())
    output_by_data = {frame.data: output for output, frame in pairs.items()}
    differences = []
    for frame, index in frames.items():
        if frame in paired or model.classify(frame) is None:
            continue
        step = steps.step_of(index)
        # Any step since the device was last idle may have caused the frame.
        recent = map(steps.output_of, range(steps.first_since_idle(index), step + 1))
        # A role with no name is a drop. After an optional drop, the device may send any frame.
        after_optional_drop = any(output.optional and not output.role.name for output in recent)
        if original := output_by_data.get(frame.data):
            difference_type = DifferenceType.DUPLICATE
            output = original
            harmless = after_optional_drop or original.role.may_repeat
        else:
            difference_type = DifferenceType.UNEXPECTED
            output = steps.output_of(step)
            harmless = after_optional_drop or model.is_harmless(frame)
        differences.append(Difference(difference_type, step, output, frame, is_harmless=harmless))
    return differences


def _overdue(
    trace: Trace, unsent: list[ExpectedOutput], answered_steps: set[int]
) -> list[ExpectedOutput]:
    """Return the unsent outputs whose deadline had passed by the end of the trace."""
    last_idle = max(
        (index for index, exchange in enumerate(trace.exchanges) if exchange.became_idle),
        default=-1,
    )

    def deadline(output: ExpectedOutput) -> float:
        extra = 0.0
        # A device that has answered a step has no extra time for more frames of that step.
        if output.max_delay or output.step_index not in answered_steps:
            extra += trace.setup.extra_wait
        if output.step_index > last_idle:
            extra += REPLY_TIMEOUT
        return output.time + output.max_delay + extra

    return [output for output in unsent if trace.observed_until >= deadline(output)]


def _predict(model: Model, trace: Trace) -> tuple[list[ExpectedOutput], int | None]:
    """Return the model's outputs, and the index of the step at which it crashed or hung, if any."""
    outputs: list[ExpectedOutput] = []
    steps = [(exchange.step, exchange.time) for exchange in trace.exchanges]
    has_timers = trace.observed_until > trace.exchanges[0].time + _SHORTEST_TIMER_SECONDS
    end_time = trace.observed_until + (_LOOKAHEAD_SECONDS if has_timers else 0)
    # The extra step at the end only lets the remaining timers run.
    for index, (step, time) in enumerate([*steps, (Wait(0), end_time)]):
        while model.next_tick <= time and not _has_stopped(model):
            outputs += model.predict(Wait(0), model.next_tick)
        if index < len(steps) and not _has_stopped(model):
            model.step_index = index
            outputs += model.predict(step, time)
        if _has_stopped(model):
            crashed_at = model.step_index if model.now <= trace.observed_until else None
            if has_timers:
                outputs += _timer_outputs_after_crash(model, end_time)
            return outputs, crashed_at
    return outputs, None


def _has_stopped(model: Model) -> bool:
    return bool(model.exit_reason or model.hangs)


def _timer_outputs_after_crash(model: Model, end_time: float) -> list[ExpectedOutput]:
    """Return the outputs of a crashed model's remaining timers, and mark them as optional.

    The device's timers may be shorter, so it may have sent these frames before it crashed.
    """
    exit_reason, hangs = model.exit_reason, model.hangs
    outputs: list[ExpectedOutput] = []
    while model.next_tick <= end_time:
        tick = model.next_tick
        outputs += (replace(output, optional=True) for output in model.predict(Wait(0), tick))
        if model.next_tick <= tick:  # the timer did not advance, so the loop would never finish
            break
    model.exit_reason, model.hangs = exit_reason, hangs
    return outputs


class _Pairing:
    """This class pairs each expected output with the frame that the device sent for it.

    The frames that are exactly correct are paired first, so that a wrong frame cannot take their
    outputs. Then the other frames are paired, the most similar first.
    """

    def __init__(self, model: Model, trace: Trace, frames: dict[BaseFrame, int]) -> None:
        """`frames` maps each of the device's frames to the index of its exchange."""
        self._model = model
        self._trace = trace
        self._frames = frames
        self._pairs: dict[ExpectedOutput, BaseFrame] = {}
        self._paired_frames: set[BaseFrame] = set()
        slept = (e.became_idle and not e.is_peer_reply for e in trace.exchanges)
        self._sleeps_before = [0, *accumulate(slept)]
        """For each exchange, this counts how often the device had become idle before it."""

    def pair(self, outputs: list[ExpectedOutput]) -> dict[ExpectedOutput, BaseFrame]:
        self._pair_identical(outputs)
        self._pair_similar([output for output in outputs if output not in self._pairs])
        return self._pairs

    def _add(self, output: ExpectedOutput, frame: BaseFrame) -> None:
        self._pairs[output] = frame
        self._paired_frames.add(frame)

    def _sleeps_between(self, output: ExpectedOutput, frame: BaseFrame) -> int:
        return self._sleeps_before[self._frames[frame]] - self._sleeps_before[output.step_index]

    def _pair_identical(self, outputs: list[ExpectedOutput]) -> None:
        """Pair the frames that have exactly the expected bytes. Late ones are paired last."""
        identical = defaultdict(list)
        for frame in self._frames:
            identical[frame.interface, frame.data].append(frame)
        for may_be_late in (False, True):
            for output in outputs:
                if output in self._pairs:
                    continue
                copies = identical[output.interface, output.wire_bytes]
                copy = next((f for f in copies if self._frames[f] >= output.step_index), None)
                if copy and (may_be_late or self._sleeps_between(output, copy) == 0):
                    self._add(output, copy)
                    copies.remove(copy)

    def _pair_similar(self, outputs: list[ExpectedOutput]) -> None:
        """Pair the remaining frames, beginning with those that have the fewest mismatches."""
        unpaired = [
            (frame, self._model.classify(frame))
            for frame in self._frames
            if frame not in self._paired_frames
        ]
        candidates: list[tuple[int, ExpectedOutput, BaseFrame]] = []
        start = 0
        for output in sorted(outputs, key=lambda output: output.step_index):
            # Skip the frames that came before this output's step, or that have been paired.
            while start < len(unpaired):
                frame, _ = unpaired[start]
                if self._frames[frame] >= output.step_index and frame not in self._paired_frames:
                    break
                start += 1
            for frame, category in unpaired[start : start + _PAIRING_WINDOW]:
                if not self._is_possible(output, frame, category):
                    continue
                mismatches = _mismatches(output, frame)
                sleeps = self._sleeps_between(output, frame)
                if not mismatches and (sleeps == 0 or output.max_delay):
                    self._add(output, frame)
                    break
                distance = _distance(mismatches)
                if _may_have_role(category, output) and self._is_near(output, distance, sleeps):
                    # Each sleep counts as one more mismatch, but at most two of them count.
                    candidates.append((distance + min(sleeps, 2), output, frame))
                if not mismatches:
                    break
        for _, output, frame in sorted(candidates, key=lambda candidate: candidate[0]):
            if output not in self._pairs and frame not in self._paired_frames:
                self._add(output, frame)

    def _is_possible(self, output: ExpectedOutput, frame: BaseFrame, category: str | None) -> bool:
        """Return whether a frame's time and category allow it to be this output."""
        if frame in self._paired_frames:
            return False
        step_time = self._trace.exchanges[output.step_index].time
        if output.max_delay and frame.time < step_time + _MIN_TIMER_DELAY:
            return False
        sleeps = self._sleeps_between(output, frame)
        may_be_late = output.max_delay or self._trace.setup.extra_wait or sleeps <= 1
        # A late frame is considered only if it is whole enough to have a category.
        if sleeps != 0 and not (may_be_late and category):
            return False
        if _may_have_role(category, output):
            return True
        # A frame of another category can still be this output, if none of its fields is wrong.
        return bool(category and output.fields)

    def _is_near(self, output: ExpectedOutput, distance: int, sleeps: int) -> bool:
        """Return whether a frame with this distance and delay is similar enough to be paired."""
        if distance == 0:
            return True
        if output.role.retry_of:
            return False
        if sleeps == 0:
            return True
        # A late and wrong frame can be this output only if the device sent nothing at the time.
        if self._trace.exchanges[output.step_index].frames and not output.max_delay:
            return False
        return distance < _FAR_DISTANCE


def _may_have_role(category: str | None, output: ExpectedOutput) -> bool:
    """Return whether a frame's category suits an output. A damaged frame has "", and suits any."""
    return category in (output.role.category, "")


def _distance(mismatches: list[tuple[DifferenceType, Field | None]]) -> int:
    """Count the mismatches. Wrong data at the end of the frame counts as several."""
    return sum(
        _FAR_DISTANCE if field and not field.has_fixed_size else 1 for _, field in mismatches
    )


def _mismatches(
    output: ExpectedOutput, frame: BaseFrame
) -> list[tuple[DifferenceType, Field | None]]:
    """Return each way in which a frame differs from an output."""
    mismatches: list[tuple[DifferenceType, Field | None]] = []
    if frame.interface != output.interface:
        mismatches.append((DifferenceType.INTERFACE, None))
    if frame.data == output.wire_bytes:
        return mismatches
    size = len(frame.data)
    expected_size = len(output.wire_bytes)
    is_too_short = size < expected_size and size != output.may_end_at
    is_too_long = output.length is not None and size > max(expected_size, _MIN_ETHERNET_SIZE)
    if is_too_short or is_too_long:
        mismatches.append((DifferenceType.LENGTH, None))
    is_cut = is_too_short or expected_size < len(output.data)
    for field in output.fields:
        size_needed = field.start if field.end is None else field.end
        if size_needed > min(size, expected_size):
            continue  # the frame is too short to have this field
        sent = field.extract(frame.data[: output.length])
        expected = output.expected_value(field, frame.data)
        # A checksum cannot be verified if some of the bytes that it covers are missing.
        is_unverifiable = field.is_checksum and is_cut
        # Only the bytes that both values have are compared. The length was compared above.
        if sent[: len(expected)] != expected[: len(sent)] and not is_unverifiable:
            mismatches.append((DifferenceType.FIELD, field))
    return mismatches
