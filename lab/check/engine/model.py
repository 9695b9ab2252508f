"""What a kind of assignment tells the engine: how a right device behaves, and how it can go wrong.

A model is pure. It takes one step at a time, and gives `Output`s: frames that must or may be sent,
and notes that a frame is dropped. Each method of a model is a rule that a fault can replace, and
its docstring is what a student reads about that rule.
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
    name: str
    start: int
    end: int | None
    """None for the data at the end of a frame, which padding may follow."""
    show: Callable[[bytes], str] = format_decimal
    should: str = ""
    is_checksum: bool = False

    def extract(self, frame: bytes) -> bytes:
        return frame[self.start : self.end]


@dataclass(frozen=True, eq=False)
class Role:
    """The reason for a frame, or for sending none."""

    name: str
    """What is sent, as in "an echo reply". It is empty if nothing is."""
    cause: str
    """What leads to it, as in "a ping for its own address"."""
    should: str
    category: str = ""
    """A frame can have this role only if `Model.sort_of` gives this."""
    parents: tuple["Role", ...] = ()
    """Wider roles, which this one shares with others that often have the same mistake."""
    required_by: tuple[str, ...] = ()
    """If there are any, the frame is optional in an assignment that has none of these checks."""
    may_repeat: bool = False
    retry_of: "Role | None" = None
    """The frame is a later copy of one with that role, so it has the same mistakes."""
    missing_text: str = ""
    """The words after "Your router" if the frame does not come, in place of the usual ones."""


@dataclass(eq=False)
class ExpectedOutput:
    role: Role
    cause: Send | None
    interface: str = ""
    data: bytes = b""
    fields: Sequence[Field] = ()
    computed_fields: dict[Field, Callable[[bytes], bytes]] = field(default_factory=dict)
    """Some values depend on the rest of the frame: checksums, and what the device may choose.
    A rule takes the frame as the device sent it, and returns the value that is right for it."""
    max_delay: float = 0
    """How many seconds the device may wait before it sends the frame."""
    optional: bool = False
    length: int | None = None
    """The frame is cut to this length."""
    may_end_at: int | None = None
    step_index: int = 0
    """The index of the earliest step that the frame can follow."""
    time: float = 0

    @cached_property
    def wire_bytes(self) -> bytes:
        data = self.data
        for part in sorted(self.computed_fields, key=lambda part: part.is_checksum) if data else ():
            rest = data[part.end :] if part.end else b""
            data = data[: part.start] + self.computed_fields[part](data) + rest
        return data[: self.length]

    def expected_value(self, part: Field, seen: bytes) -> bytes:
        return (
            self.computed_fields[part](seen)
            if part in self.computed_fields
            else part.extract(self.data)
        )


class InputField(NamedTuple):
    """One field of a step, which experiments can change."""

    name: str
    read: Callable[[ExpectedOutput], Any]
    """It returns the value in the step that caused an output, or None if there is no such field."""
    values: Callable[[Setup, Send], Sequence[Any]]
    """It returns the values to try, with the plainest first. Numbers are also bisected."""
    write: Callable[[Setup, Send, Any], Send]


@dataclass(frozen=True, eq=False)
class Fault:
    rule: str
    does: str
    """It follows "Your router"."""
    replacement: Rule
    """It takes the model, the rule that it replaces, and that rule's arguments."""
    should: str
    group: str = ""
    """Faults of one group make one finding."""
    is_allowed: bool = False
    """The device may choose to do this. It is reported only if it loses a check."""
    is_symptom: bool = False
    """It says what the device does, and names no cause."""
    is_compound: bool = False
    """It is two mistakes in one rule. It is named only if no single one does as well."""
    is_generic: bool = False
    single_role_fault: "Fault | None" = None
    """For a general fault of several roles, the same fault of one role."""


def make_faults(
    rule: Rule,
    replacements: Mapping[str, Rule | tuple[Rule, ...]],
    should: str = "",
    **flags: Any,
) -> list[Fault]:
    """Make the faults of one rule. Each has its words, and one or several ways to make it."""
    should = should or " ".join((inspect.getdoc(rule) or "").split())
    return [
        Fault(rule.__name__, does, way, should, **flags)
        for does, ways in replacements.items()
        for way in (ways if isinstance(ways, tuple) else [ways])
    ]


class Discard(Exception):
    """A fault raises this to make the model do nothing more with the current step."""


class Crash(Exception):
    """A fault raises this to end the model."""


class Hang(Crash):
    """A fault raises this to make the model stop reading frames."""


ValueSource = Callable[[Any, ExpectedOutput, Field, bytes], bytes | None]
"""It takes the model, an output, one of its fields and the frame as the device sent it."""


class Model:
    exit_reason: ExitReason | None = None
    hangs = False
    cpu_seconds = 0.0

    def __init__(
        self, course: Course, faults: Iterable[Fault], topology: Topology, node: Node, setup: Setup
    ) -> None:
        self.course, self.topology, self.node, self.setup = course, topology, node, setup
        self.now, self.step_index = 0.0, 0
        self.current_step: BenchStep = Start()
        self.cause: Send | None = None
        self.role_counts: Counter[Role] = Counter()
        self.fault_state: dict[str, Any] = {}
        """For the faults that need a state of their own."""
        self.outputs: list[ExpectedOutput] = []
        """Those of the current step, as the faults have left them."""
        for fault in faults:
            setattr(self, fault.rule, partial(fault.replacement, self, getattr(self, fault.rule)))

    @property
    def next_tick(self) -> float:
        return math.inf

    def handle(self, step: BenchStep) -> None:
        """Take one step, and `emit` what follows from it."""
        raise NotImplementedError

    def classify(self, frame: BaseFrame) -> str | None:
        """Return the frame's sort, "" if it is too damaged to have one, or None to ignore it."""
        raise NotImplementedError

    def is_harmless(self, frame: BaseFrame) -> bool:
        """Return whether a right device may send this frame at any time."""
        return False

    def split_frame(self, frame: BaseFrame) -> Iterable[BaseFrame]:
        """Split one of the device's frames, for a model whose outputs are smaller than frames."""
        return (frame,)

    def emit(self, output: ExpectedOutput) -> None:
        self.outputs.append(output)
        self.role_counts[output.role] += 1

    def is_required(self, role: Role) -> bool:
        return not role.required_by or not self.course.checks.isdisjoint(role.required_by)

    def make_output(
        self, role: Role, *frame: Any, optional: bool = False, **details: Any
    ) -> ExpectedOutput:
        """Make an output of the current step, from its interface, its data and its fields."""
        usual = {"cause": self.cause, "step_index": self.step_index, "time": self.now}
        values: dict[str, Any] = (
            usual | dict(zip(("interface", "data", "fields"), frame, strict=False)) | details
        )
        return ExpectedOutput(role, optional=optional or not self.is_required(role), **values)

    def drop(self, role: Role, optional: bool = False) -> None:
        """If it is optional, the device may send something all the same."""
        self.emit(self.make_output(role, optional=optional))

    def predict(self, step: BenchStep, now: float) -> list[ExpectedOutput]:
        self.current_step, self.now, self.outputs = step, now, []
        self.cause = step if isinstance(step, Send) else None
        try:
            with contextlib.suppress(Discard):
                self.handle(step)
        except Crash as crash:
            self.hangs = isinstance(crash, Hang)
            self.exit_reason = None if self.hangs else _CRASHED
        return self.outputs

    def run(self, step: BenchStep, now: float) -> Iterator[tuple[str, bytes]]:
        """Be a program for the backend in memory."""
        return ((out.interface, out.wire_bytes) for out in self.predict(step, now) if out.data)
