"""This module has the classes with which a kind of assignment describes a device to the engine.

A `Model` is a correct device in plain Python. It does no input or output, and has no clock. It
takes one step at a time, such as a received frame, and answers with `ExpectedOutput`s. An output is
a frame that the device must or may send, or a record that the device drops the received frame.
Each output has a `Role`, which is the reason for it, and `Field`s, which name its bytes.

Each method of a model is a rule, and its docstring is what a student reads about that rule. A
`Fault` replaces one rule with a wrong one, so that the model imitates a student's mistake.
"""

import contextlib
import inspect
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from lab.check.definition import Course
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import BenchStep, Send, Setup, Start
from lab.net.channel.calls import ExitKind, ExitReason
from lab.topology.model import Node, Topology

Rule = Callable[..., Any]
_CRASHED = ExitReason(ExitKind.SIGNAL, "crashed")


def format_decimal(value: bytes) -> str:
    return str(int.from_bytes(value, "big"))


@dataclass(frozen=True, eq=False)
class Field:
    """A Field is a named range of bytes in a frame, such as "the TTL"."""

    name: str
    start: int
    end: int | None
    """This is None for the data at the end of a frame. Padding may follow that data."""
    show: Callable[[bytes], str] = format_decimal
    """This function formats a value of the field for a student."""
    should: str = ""
    """This is the advice for a wrong value. If it is empty, the role's advice is used."""
    is_checksum: bool = False

    @property
    def has_fixed_size(self) -> bool:
        """This is true for a field of a header, and false for the data at the end of a frame."""
        return self.end is not None

    def extract(self, frame: bytes) -> bytes:
        return frame[self.start : self.end]


@dataclass(frozen=True, eq=False)
class Role:
    """A Role is the reason why a device sends a frame, or why it sends none."""

    name: str
    """This says what is sent, as in "an echo reply". It is empty if nothing is sent."""
    cause: str
    """This says what the device has received, as in "a ping addressed to the router"."""
    should: str
    """This tells the student what a correct device does."""
    category: str = ""
    """A frame can have this role only if `Model.classify` returns this category for it."""
    parents: tuple["Role", ...] = ()
    """These are wider roles. The children of one parent often have the same mistake."""
    required_by: tuple[str, ...] = ()
    """If this names any checks, the frame is optional in an assignment that has none of them."""
    may_repeat: bool = False
    """If this is true, the device may send the same frame more than once."""
    retry_of: "Role | None" = None
    """If the frame repeats an earlier frame, this is that frame's role. They share mistakes."""
    missing_text: str = ""
    """If the frame is missing, this text follows "Your router" instead of the usual text."""


@dataclass(eq=False)
class ExpectedOutput:
    """An ExpectedOutput is a frame that the model sends. If `data` is empty, it records a drop."""

    role: Role
    cause: Send | None
    """This is the received frame that caused the output, if a frame did."""
    interface: str = ""
    data: bytes = b""
    fields: Sequence[Field] = ()
    computed_fields: dict[Field, Callable[[bytes], bytes]] = field(default_factory=dict)
    """Checksums, and values that the device may choose, depend on the frame that it really sent.

    Each function takes that frame, and returns the value that is correct for it.
    """
    max_delay: float = 0
    """The device may wait this many seconds before it sends the frame.

    This is 0 for a frame that must be sent at once, and more than 0 for one that a timer sends.
    """
    optional: bool = False
    """The device may leave this frame out. For a drop, the device may send something anyway."""
    length: int | None = None
    """If this is set, the frame is cut to this length."""
    may_end_at: int | None = None
    """If this is set, the device may also send a shorter frame of exactly this length."""
    step_index: int = 0
    """This is the index of the earliest step that the frame can follow."""
    time: float = 0

    @cached_property
    def wire_bytes(self) -> bytes:
        """This is the frame as the model would send it, with the computed fields filled in."""
        data = self.data
        if not data:
            return data
        # Checksums come last, because they cover the other fields.
        for computed in sorted(self.computed_fields, key=lambda one: one.is_checksum):
            rest = data[computed.end :] if computed.has_fixed_size else b""
            data = data[: computed.start] + self.computed_fields[computed](data) + rest
        return data[: self.length]

    def expected_value(self, field: Field, sent_frame: bytes) -> bytes:
        """Return the value that a field should have in the frame that the device sent."""
        if field in self.computed_fields:
            return self.computed_fields[field](sent_frame)
        return field.extract(self.data)


class InputField(NamedTuple):
    """An InputField is a property of a step that experiments can change, such as the TTL."""

    name: str
    read: Callable[[ExpectedOutput], Any]
    """This returns the value in the step that caused an output, or None if the step has none."""
    values: Callable[[Setup, Send], Sequence[Any]]
    """This returns the values to try, the simplest first. Numbers between them may be tried too."""
    write: Callable[[Setup, Send, Any], Send]
    """This returns a copy of the step with a new value."""


@dataclass(frozen=True, eq=False)
class Fault:
    """A Fault replaces one rule of the model with a wrong rule, to imitate a mistake."""

    rule: str
    """This is the name of the model's method."""
    does: str
    """This text completes the sentence "Your router ..."."""
    replacement: Rule
    """This is called as `replacement(model, correct, *arguments)`.

    `correct` is the rule that it replaces, and the arguments are that rule's arguments.
    """
    should: str
    """This tells the student what a correct device does."""
    group: str = ""
    """Faults with the same group are reported together, as one finding."""
    is_allowed: bool = False
    """A device may choose to behave like this. It is reported only if it makes a check fail."""
    is_symptom: bool = False
    """The text says only what the device does, and names no cause."""
    is_compound: bool = False
    """The fault is two mistakes in one rule. It is named only if no single one fits as well."""
    is_generic: bool = False
    """The fault was made by `generic_faults.py`. The others are called named faults."""
    single_role_fault: "Fault | None" = None
    """For a generic fault that affects several roles, this is the same fault for only one role."""


def make_faults(
    rule: Rule,
    replacements: Mapping[str, Rule | tuple[Rule, ...]],
    should: str = "",
    **flags: Any,
) -> list[Fault]:
    """Make the faults of one rule.

    `replacements` maps the text of a mistake to its wrong rule, or to several wrong rules if there
    are several ways to make that mistake. By default `should` is the docstring of the correct rule.
    """
    should = should or " ".join((inspect.getdoc(rule) or "").split())
    faults = []
    for does, variants in replacements.items():
        if not isinstance(variants, tuple):
            variants = (variants,)
        for replacement in variants:
            faults.append(Fault(rule.__name__, does, replacement, should, **flags))
    return faults


class Discard(Exception):
    """A fault raises this to make the model do nothing more with the current step."""


class Crash(Exception):
    """A fault raises this to make the model crash."""


class Hang(Crash):
    """A fault raises this to make the model stop reading frames."""


ValueSource = Callable[[Any, ExpectedOutput, Field, bytes], bytes | None]
"""A ValueSource computes a wrong value for a field, or returns None if it does not apply.

It takes the model, an output, one of the output's fields, and the frame that the device sent.
"""


class Model:
    """A Model is a correct device, with any faults that it was given. Each kind has a subclass."""

    exit_reason: ExitReason | None = None
    hangs = False
    cpu_seconds = 0.0

    def __init__(
        self, course: Course, faults: Iterable[Fault], topology: Topology, node: Node, setup: Setup
    ) -> None:
        self.course = course
        self.topology = topology
        self.node = node
        self.setup = setup
        self.now = 0.0
        self.step_index = 0
        self.current_step: BenchStep = Start()
        self.cause: Send | None = None
        self.role_counts: Counter[Role] = Counter()
        """This counts the outputs of each role so far."""
        self.fault_state: dict[str, Any] = {}
        """A fault that must remember something between steps keeps it here."""
        self.outputs: list[ExpectedOutput] = []
        """These are the outputs of the current step, after any changes that faults have made."""
        # Each fault hides a method of this object, and gets that method as its `correct` rule.
        for fault in faults:
            correct = getattr(self, fault.rule)
            setattr(self, fault.rule, partial(fault.replacement, self, correct))

    @property
    def next_tick(self) -> float:
        """This is the time at which the model's next timer expires."""
        return math.inf

    def handle(self, step: BenchStep) -> None:
        """Take one step, and `emit` the outputs that follow from it."""
        raise NotImplementedError

    def classify(self, frame: BaseFrame) -> str | None:
        """Return a frame's category, "" if it is too damaged to have one, or None to ignore it."""
        raise NotImplementedError

    def is_harmless(self, frame: BaseFrame) -> bool:
        """Return whether a correct device may send this frame at any time."""
        return False

    def split_frame(self, frame: BaseFrame) -> Iterable[BaseFrame]:
        """Split one of the device's frames, for a model whose outputs are smaller than frames."""
        return (frame,)

    def emit(self, output: ExpectedOutput) -> None:
        """Add an output to those of the current step. Generic faults replace this rule."""
        self.outputs.append(output)
        self.role_counts[output.role] += 1

    def is_required(self, role: Role) -> bool:
        """Return whether this assignment requires the frames of a role."""
        return not role.required_by or not self.course.checks.isdisjoint(role.required_by)

    def make_output(
        self, role: Role, *frame: Any, optional: bool = False, **details: Any
    ) -> ExpectedOutput:
        """Make an output of the current step.

        `frame` is the output's interface, data and fields, in that order, or only the first few of
        them. `details` are any other attributes of `ExpectedOutput`.
        """
        values: dict[str, Any] = {
            "cause": self.cause,
            "step_index": self.step_index,
            "time": self.now,
        }
        values.update(zip(("interface", "data", "fields"), frame, strict=False))
        values.update(details)
        return ExpectedOutput(role, optional=optional or not self.is_required(role), **values)

    def drop(self, role: Role, optional: bool = False) -> None:
        """Record that nothing is sent. With `optional`, the device may send something anyway."""
        self.emit(self.make_output(role, optional=optional))

    def predict(self, step: BenchStep, now: float) -> list[ExpectedOutput]:
        """Run one step at the time `now`, and return its outputs."""
        self.current_step = step
        self.now = now
        self.outputs = []
        self.cause = step if isinstance(step, Send) else None
        try:
            with contextlib.suppress(Discard):
                self.handle(step)
        except Crash as crash:
            self.hangs = isinstance(crash, Hang)
            self.exit_reason = None if self.hangs else _CRASHED
        return self.outputs

    def run(self, step: BenchStep, now: float) -> Iterator[tuple[str, bytes]]:
        """Run one step, and return each frame with its interface. `MemoryBackend` calls this."""
        outputs = self.predict(step, now)
        return ((output.interface, output.wire_bytes) for output in outputs if output.data)
