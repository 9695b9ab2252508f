"""This module makes generic faults, which are possible in any protocol.

A named fault is written in advance, for one rule of one model. A generic fault is made from a
difference, and changes the model's outputs as `Model.emit` receives them. It has three parts:

- An effect says what happens to an output. For example, the frame is sent twice, or a field gets a
  wrong value. A wrong value is explained by where it could have come from: the other byte order,
  the received frame, a constant, and so on.
- A scope says which roles are affected: one role, all the children of a parent role, or every role.
- An optional `Condition` says when it happens, as in "if the TTL is 128 or more". Conditions come
  from experiments.

Some generic faults name no cause, and only repeat the symptom, as in "the TTL is wrong". They are
used when nothing better fits. With such a fault, the model still fails the same checks as the
device. So the points of a finding are known even if its cause is not.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

from lab.check.engine.compare import Difference, DifferenceType
from lab.check.engine.kind import AssignmentKind
from lab.check.engine.model import (
    Crash,
    Discard,
    ExpectedOutput,
    Fault,
    Field,
    Hang,
    Model,
    Role,
    ValueSource,
)
from lab.check.harness.failure import DeviceHung, LimitExceeded
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import Trace
from lab.common.text import as_sentence

Emit = Callable[[ExpectedOutput], None]
Effect = Callable[[Model, Emit, ExpectedOutput], None]
"""An Effect takes the model, the correct `emit` and an output. It emits what a fault would send."""
MISSING_TEMPLATE = "does not send {what} when it receives {cause}"
_MAX_SMALL_ERROR = 64
"""A number that is wrong by at most this much is described as too high or too low."""
_WORD_SIZE = 4


class Condition(NamedTuple):
    """A Condition limits a fault to some of its outputs."""

    description: str
    """This text follows "if", as in "the TTL is 128 or more"."""
    holds: Callable[[Model, ExpectedOutput], bool]
    should: str = ""
    """If the condition suggests a cause, this advice replaces the advice of the role."""


ALWAYS = Condition("", lambda _model, _output: True)


class FaultTemplate(NamedTuple):
    """A FaultTemplate is an effect and its text. It makes one generic fault for each scope."""

    does: str
    """In this text, `{what}` stands for the role's name, and `{cause}` for the role's cause."""
    effect: Effect
    group: str = ""
    """This names the sort of mistake, such as "is zero". It becomes a part of `Fault.group`.

    If a device makes that mistake in several fields of one role, they are reported as one finding.
    """
    is_symptom: bool = False
    does_for_all_roles: str = ""
    """This is the text for the scope of every role. If it is empty, that fault is not made."""


def propose_faults(
    kind: AssignmentKind,
    model: Model,
    trace: Trace,
    difference: Difference,
    when: Condition = ALWAYS,
) -> Iterator[Fault]:
    """Yield the generic faults that could explain a difference, the most informative first."""
    for template in _templates(kind, model, trace, difference):
        narrowest = None
        for scope, is_in_scope in _scopes(difference.output.role):
            does = fill_template(template.does, scope) if scope else template.does_for_all_roles
            if not does:
                continue
            if when.description:
                does = f"{does}, if {when.description}"
            group = ""
            if template.group:
                group = f"{scope.name if scope else None}/{template.group}/{when.description}"
            fault = Fault(
                "emit",
                does,
                partial(_apply_effect, template.effect, is_in_scope, when),
                when.should or correct_behaviour(trace, difference, scope),
                group=group,
                is_symptom=template.is_symptom,
                is_generic=True,
                # `fit.py` skips a wider fault if its `single_role_fault` does not help. That would
                # be wrong for a missing frame: a packet has one role if it is forwarded at once,
                # and another if it waits for ARP, so only a wider fault may cover both.
                single_role_fault=narrowest if difference.frame else None,
            )
            if narrowest is None:
                narrowest = fault
            yield fault


def fill_template(does: str, role: Role) -> str:
    """Put a role's name and cause into a text. A role may have its own text for a missing frame."""
    if does == MISSING_TEMPLATE and role.missing_text:
        does = role.missing_text
    return does.replace("{what}", role.name).replace("{cause}", role.cause)


def correct_behaviour(trace: Trace, difference: Difference, scope: Role | None = None) -> str:
    """Return the most specific advice about what the device should have done."""
    if difference.type is DifferenceType.CRASHED and trace.device_failure:
        default = "a router must keep running, whatever frame it receives"
        return as_sentence(trace.device_failure.cause or default)
    for source in (difference.field, scope, difference.output.role):
        if source and source.should:
            return source.should
    return ""


def describe_exit(trace: Trace) -> str:
    """Return the text that follows "Your router" for a device that crashed, exited or hung."""
    if isinstance(trace.device_failure, LimitExceeded):
        return "sends frames or computes without end"
    return "hangs" if isinstance(trace.device_failure, DeviceHung) else "crashes or exits"


def _scopes(role: Role) -> Iterator[tuple[Role | None, Callable[[Role], bool]]]:
    """Yield each scope that a mistake can have, with a test for the roles in it, narrowest first.

    The scopes are the role alone, the role with its children, each parent with its children, and
    last None, which stands for every role.
    """
    yield role, lambda other: role in (other, other.retry_of)
    for parent in (role, *role.parents):
        yield parent, partial(_belongs_to, parent)
    yield None, lambda _: True


def _belongs_to(parent: Role, role: Role) -> bool:
    return parent in (role, role.retry_of, *role.parents)


def _apply_effect(
    effect: Effect,
    is_in_scope: Callable[[Role], bool],
    when: Condition,
    model: Model,
    correct: Emit,
    output: ExpectedOutput,
) -> None:
    """Apply the effect to an output if the scope and the condition match. Otherwise just emit it.

    Every generic fault uses this function in place of the rule `Model.emit`. `propose_faults` fills
    in the first three arguments, and the model passes the other three.
    """
    if is_in_scope(output.role) and when.holds(model, output):
        effect(model, correct, output)
    else:
        correct(output)


# These functions choose the templates for each type of difference.


def _templates(
    kind: AssignmentKind, model: Model, trace: Trace, difference: Difference
) -> Iterator[FaultTemplate]:
    output, frame, field = difference.output, difference.frame, difference.field
    match difference.type:
        case DifferenceType.MISSING:
            for effect in (_omit, _omit_and_discard):
                yield _symptom(MISSING_TEMPLATE, effect, "sends nothing when it receives a frame")
        case DifferenceType.CRASHED:
            yield from _crash_templates(trace, output)
        case DifferenceType.DUPLICATE if frame and frame.interface == output.interface:
            yield FaultTemplate("sends {what} twice", _send_twice)
        case DifferenceType.DUPLICATE:
            yield FaultTemplate("sends {what} out of every interface", _flood)
        case DifferenceType.INTERFACE if frame:
            yield from _interface_templates(model, output, frame)
        case DifferenceType.LENGTH if frame:
            yield from _length_templates(output, frame)
        case DifferenceType.FIELD if frame and field:
            yield from _field_templates(kind, model, output, field, frame)


def _symptom(does: str, effect: Effect, does_for_all_roles: str) -> FaultTemplate:
    return FaultTemplate(does, effect, is_symptom=True, does_for_all_roles=does_for_all_roles)


def _crash_templates(trace: Trace, output: ExpectedOutput) -> Iterator[FaultTemplate]:
    """Yield a crash before the output is sent, and a crash after it."""
    exception = Hang if isinstance(trace.device_failure, DeviceHung | LimitExceeded) else Crash
    crashes = describe_exit(trace)
    # A device may have no code for the optional frames, and then it cannot crash in that code.
    for only_if_required in (False, True):
        crash = partial(_crash, exception, only_if_required=only_if_required)
        yield _symptom(
            f"{crashes} when it receives {{cause}}",
            partial(crash, after_sending=False),
            f"{crashes} when it receives a frame",
        )
        yield _symptom(
            f"{crashes} after it has sent {{what}}" if output.role.name else "",
            partial(crash, after_sending=True),
            f"{crashes} after it has handled one frame",
        )


def _interface_templates(
    model: Model, output: ExpectedOutput, frame: BaseFrame
) -> Iterator[FaultTemplate]:
    """Yield the ways to choose a wrong egress interface."""
    names = [interface.name for interface in model.node.interfaces]
    offset = (names.index(frame.interface) - names.index(output.interface)) % len(names)

    def ingress(other: ExpectedOutput) -> str:
        return other.cause.interface if other.cause else other.interface

    def shifted(other: ExpectedOutput) -> str:
        return names[(names.index(other.interface) + offset) % len(names)]

    choices: dict[str, Callable[[ExpectedOutput], str]] = {
        "the interface that received the packet": ingress,
        f"{frame.interface} every time": lambda _: frame.interface,
        f"the wrong interface, whose index is off by {offset}": shifted,
    }
    for text, choose_egress in choices.items():
        yield FaultTemplate(f"sends {{what}} out of {text}", partial(_misdirect, choose_egress))


def _length_templates(output: ExpectedOutput, frame: BaseFrame) -> Iterator[FaultTemplate]:
    """Yield the ways to cut a frame short."""
    size = len(frame.data)
    missing = len(output.wire_bytes) - size
    yield FaultTemplate(f"cuts {{what}} to a frame of {size} bytes", partial(_cut, size))
    yield FaultTemplate(f"leaves out the last {missing} bytes of {{what}}", partial(_cut, -missing))
    yield FaultTemplate(
        "keeps the length of {what} in one byte, and so cuts it short", _cut_modulo_256
    )


def _field_templates(
    kind: AssignmentKind, model: Model, output: ExpectedOutput, field: Field, frame: BaseFrame
) -> Iterator[FaultTemplate]:
    """Yield a template for each value source that gives the value that the device sent."""
    sent = field.extract(frame.data)
    for text, source, group in _value_sources(kind, output, field, frame.data):
        value = source(model, output, field, frame.data)
        if not value or (field.has_fixed_size and len(value) != len(sent)):
            continue
        if value[: len(sent)] == sent[: len(value)]:  # compare only the bytes that both have
            yield FaultTemplate(
                f"sends {{what}} in which {field.name} {text}",
                partial(_set_field, field.name, source),
                group,
                is_symptom=source is _any_wrong_value,
            )
    # The fields also look wrong if the device left out the beginning of the frame. Its first bytes
    # then appear later in the correct frame.
    skipped = output.wire_bytes.find(frame.data[:20])
    if 0 < skipped < len(output.wire_bytes):
        does = f"leaves out the first {skipped} bytes of {{what}}"
        yield FaultTemplate(does, partial(_skip_first_bytes, skipped))


# These functions are the sources of a wrong value.


def _value_sources(
    kind: AssignmentKind, output: ExpectedOutput, field: Field, sent_frame: bytes
) -> Iterator[tuple[str, ValueSource, str]]:
    """Yield each place that a wrong value can come from.

    Each item has the text for a finding, the function that computes the value, and the name for
    `FaultTemplate.group`.
    """
    correct = output.expected_value(field, sent_frame)
    sent = field.extract(sent_frame)
    received_frame = output.cause.data if output.cause else b""

    sources: dict[str, ValueSource] = {"is zero": _zero}
    if field.has_fixed_size:
        sources["is in the wrong byte order"] = partial(_byte_swapped, _correct_value)
        sources["is unchanged from the received frame"] = _unchanged
    sources.update(kind.value_sources)
    for text, source in sources.items():
        yield text, source, text
    if len(correct) in (2, 4):  # these are the sizes that htons and htonl convert
        for text, source in sources.items():
            yield f"{text}, in the wrong byte order", partial(_byte_swapped, source), text

    if field.has_fixed_size:
        yield f"is always {field.show(sent)}", lambda *_: sent, "constant"
    elif sent and (offset := received_frame.find(sent[:16])) >= 0:
        # The data begins with bytes of the received frame, but they come from the wrong place.
        correct_offset = received_frame.find(correct[:8])
        text = (
            f"is copied from byte {offset} of the received frame instead of byte {correct_offset}"
        )
        yield text, partial(_copied_from, offset), "copied"

    error = int.from_bytes(sent, "big") - int.from_bytes(correct, "big")
    if len(sent) <= 2 and abs(error) <= _MAX_SMALL_ERROR and not field.is_checksum:
        text = f"is {abs(error)} too {'high' if error > 0 else 'low'}"
        yield text, partial(_off_by, error), "off"

    # This is the number of correct bytes before the first wrong byte.
    matching = next((n for n, (a, b) in enumerate(zip(sent, correct, strict=False)) if a != b), 0)
    if matching and len(correct) > _WORD_SIZE:
        # The device may have copied only one word, and the next bytes may be correct by chance.
        sizes = dict.fromkeys([min(matching, _WORD_SIZE), matching])
        variants: list[tuple[int, ValueSource]] = [
            *product(sizes, (_zero, _unchanged)),
            (matching, _any_wrong_value),
        ]
        for size, rest in variants:
            text = f"is correct only in its first {size} bytes"
            yield text, partial(_correct_prefix, size, rest), "prefix"
    yield "is wrong", _any_wrong_value, "wrong"


def _correct_value(_model: Model, output: ExpectedOutput, field: Field, frame: bytes) -> bytes:
    return output.expected_value(field, frame)


def _zero(_model: Model, output: ExpectedOutput, field: Field, frame: bytes) -> bytes | None:
    return bytes(len(output.expected_value(field, frame)))


def _unchanged(_model: Model, output: ExpectedOutput, field: Field, frame: bytes) -> bytes | None:
    """Return the bytes at the same place in the received frame."""
    return field.extract(output.cause.data) if output.cause else None


def _copied_from(
    offset: int, _model: Model, output: ExpectedOutput, field: Field, frame: bytes
) -> bytes | None:
    """Return the bytes at an offset in the received frame. Bytes beyond its end can be anything."""
    size = len(output.expected_value(field, frame))
    copy = output.cause.data[offset : offset + size] if output.cause else b""
    return copy + field.extract(frame)[len(copy) : size]


def _byte_swapped(
    source: ValueSource, model: Model, output: ExpectedOutput, field: Field, frame: bytes
) -> bytes | None:
    value = source(model, output, field, frame)
    return None if value is None else value[::-1]


def _off_by(error: int, _model: Model, output: ExpectedOutput, field: Field, frame: bytes) -> bytes:
    correct = output.expected_value(field, frame)
    value: int = (int.from_bytes(correct, "big") + error) % 256 ** len(correct)
    return value.to_bytes(len(correct), "big")


def _correct_prefix(
    size: int, rest: ValueSource, model: Model, output: ExpectedOutput, field: Field, frame: bytes
) -> bytes:
    """Return a value whose first `size` bytes are correct. The other bytes come from `rest`."""
    correct = output.expected_value(field, frame)
    other = rest(model, output, field, frame)
    if not other:
        return correct
    return correct[:size] + other[size:]


def _any_wrong_value(_model: Model, output: ExpectedOutput, field: Field, frame: bytes) -> bytes:
    """Return the value that the device sent if it is wrong, or else some other wrong value."""
    correct = output.expected_value(field, frame)
    sent = field.extract(frame)[: len(correct)]
    if sent != correct[: len(sent)]:
        return sent
    return bytes(byte ^ 0x55 for byte in correct)  # flip some bits, so that every byte is wrong


# These functions are the effects.


def _set_field(
    name: str, source: ValueSource, model: Model, emit: Emit, output: ExpectedOutput
) -> None:
    """Emit the output with the value from `source` in each field that has this name."""
    for field in output.fields:
        if field.name == name:
            compute = partial(_value_or_correct, source, model, output, field)
            output = replace(output, computed_fields={**output.computed_fields, field: compute})
    emit(output)


def _value_or_correct(
    source: ValueSource, model: Model, output: ExpectedOutput, field: Field, frame: bytes
) -> bytes:
    """Return the source's value, or the correct value if the source has none of that size."""
    value = source(model, output, field, frame)
    correct = output.expected_value(field, frame)
    if value and (not field.has_fixed_size or len(value) == len(correct)):
        return value
    return correct


def _omit(_model: Model, emit: Emit, output: ExpectedOutput) -> None:
    emit(replace(output, data=b""))


def _omit_and_discard(_model: Model, emit: Emit, output: ExpectedOutput) -> None:
    """Send nothing, and also skip whatever else the model would do in this step."""
    emit(replace(output, data=b""))
    raise Discard


def _crash(
    exception: type[Crash],
    model: Model,
    emit: Emit,
    output: ExpectedOutput,
    *,
    after_sending: bool,
    only_if_required: bool,
) -> None:
    if only_if_required and not model.is_required(output.role):
        emit(output)
        return
    emit(output if after_sending else replace(output, data=b""))
    raise exception


def _send_twice(_model: Model, emit: Emit, output: ExpectedOutput) -> None:
    emit(output)
    emit(replace(output))  # each output is paired with one frame, so the second needs a copy


def _flood(model: Model, emit: Emit, output: ExpectedOutput) -> None:
    for interface in model.node.interfaces:
        emit(replace(output, interface=interface.name))


def _misdirect(
    choose_egress: Callable[[ExpectedOutput], str],
    _model: Model,
    emit: Emit,
    output: ExpectedOutput,
) -> None:
    emit(replace(output, interface=choose_egress(output)))


def _cut(length: int, _model: Model, emit: Emit, output: ExpectedOutput) -> None:
    """Cut the frame to a length. A negative length counts from the end, as in a slice."""
    if length < len(output.data):
        output = replace(output, length=len(output.data[:length]))
    emit(output)


def _cut_modulo_256(model: Model, emit: Emit, output: ExpectedOutput) -> None:
    _cut(len(output.data) % 256, model, emit, output)


def _skip_first_bytes(count: int, _model: Model, emit: Emit, output: ExpectedOutput) -> None:
    data = output.wire_bytes[count:]
    may_end_at = output.may_end_at
    if may_end_at:
        may_end_at -= count
    emit(replace(output, data=data, computed_fields={}, fields=(), may_end_at=may_end_at))
