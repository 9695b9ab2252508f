"""Faults that fit any protocol. Each changes the frames of some roles as the model emits them.

They are not listed in advance, but made from a difference. A wrong value is explained by where it
could have come from: the other byte order, the frame that came in, a constant, and so on. If
nothing explains it, the last fault only repeats the symptom. The model then still loses the same
checks as the device, so the points of a finding are known even when its cause is not.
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
from lab.check.harness.trace import Trace
from lab.common.text import as_sentence

Emit = Callable[[ExpectedOutput], None]
Effect = Callable[[Model, Emit, ExpectedOutput], None]
MISSING_TEMPLATE = "does not send {what} when it receives {cause}"
_SMALL = 64


class Condition(NamedTuple):
    description: str
    """As in "the TTL is 128 or more"."""
    holds: Callable[[Model, ExpectedOutput], bool]
    should: str = ""
    """What a fault with this condition points to, if that is more than its role's rule."""


ALWAYS = Condition("", lambda _model, _output: True)


class FaultTemplate(NamedTuple):
    does: str
    """It has `{what}` for the frames that it changes, and `{cause}` for what leads to them."""
    effect: Effect
    group: str = ""
    is_symptom: bool = False
    does_for_all_roles: str = ""
    """The words for every role. Without them, the guess is not made for every role."""


def propose_faults(
    kind: AssignmentKind,
    model: Model,
    trace: Trace,
    difference: Difference,
    when: Condition = ALWAYS,
) -> Iterator[Fault]:
    """Yield the general faults that could explain a difference, the most telling first."""
    role = difference.output.role
    for guess in _guesses(kind, model, trace, difference):
        narrowest = None
        for scope, is_in_scope in _scopes(role):
            if does := fill_template(guess.does, scope) if scope else guess.does_for_all_roles:
                fault = Fault(
                    "emit",
                    f"{does}, if {when.description}" if when.description else does,
                    partial(_emit, guess.effect, is_in_scope, when),
                    when.should or correct_behaviour(trace, difference, scope),
                    group=guess.group
                    and f"{scope and scope.name}/{guess.group}/{when.description}",
                    is_symptom=guess.is_symptom,
                    is_generic=True,
                    # A frame can be missing in several roles, as a packet is before and after ARP.
                    single_role_fault=narrowest if difference.frame else None,
                )
                narrowest = narrowest or fault
                yield fault


def fill_template(does: str, role: Role) -> str:
    does = role.missing_text if does == MISSING_TEMPLATE and role.missing_text else does
    return does.replace("{what}", role.name).replace("{cause}", role.cause)


def correct_behaviour(trace: Trace, difference: Difference, scope: Role | None = None) -> str:
    """Return what the device should have done."""
    if difference.type is DifferenceType.CRASHED and trace.device_failure:
        return as_sentence(trace.device_failure.cause or "a router must go on after any frame")
    rules = (difference.field, scope, difference.output.role)
    return next((rule.should for rule in rules if rule and rule.should), "")


def _scopes(role: Role) -> Iterator[tuple[Role | None, Callable[[Role], bool]]]:
    """A mistake may be in one role alone, in any of its groups, or in every role."""
    yield role, lambda other: role in (other, other.retry_of)
    for group in (role, *role.parents):
        yield group, partial(_is_in_group, group)
    yield None, lambda _: True


def _is_in_group(group: Role, role: Role) -> bool:
    return group in (role, role.retry_of, *role.parents)


def _emit(
    effect: Effect,
    is_in_scope: Callable[[Role], bool],
    when: Condition,
    model: Model,
    emit: Emit,
    output: ExpectedOutput,
) -> None:
    if is_in_scope(output.role) and when.holds(model, output):
        effect(model, emit, output)
    else:
        emit(output)


def _guesses(
    kind: AssignmentKind, model: Model, trace: Trace, difference: Difference
) -> Iterator[FaultTemplate]:
    output, frame, part = difference.output, difference.frame, difference.field
    match difference.type:
        case DifferenceType.MISSING:
            for effect in (_omit, _discard):
                yield FaultTemplate(
                    MISSING_TEMPLATE, effect, "", True, "sends nothing in answer to a frame"
                )
        case DifferenceType.CRASHED:
            end, verb = (
                Hang if isinstance(trace.device_failure, DeviceHung | LimitExceeded) else Crash,
                describe_exit(trace),
            )
            for if_asked in (False, True):  # a device may never reach code for optional frames
                before, after = (partial(_end, end, is_sent, if_asked) for is_sent in (False, True))
                does = f"{verb} when it receives {{cause}}"
                yield FaultTemplate(does, before, "", True, f"{verb} when it receives a frame")
                does = f"{verb} after it has sent {{what}}" if output.role.name else ""
                yield FaultTemplate(does, after, "", True, f"{verb} after it has handled one frame")
        case DifferenceType.DUPLICATE if frame and frame.interface == output.interface:
            yield FaultTemplate("sends {what} twice", _twice)
        case DifferenceType.DUPLICATE:
            yield FaultTemplate("sends {what} out of every interface", _everywhere)
        case DifferenceType.INTERFACE if frame:
            names = [interface.name for interface in model.node.interfaces]
            turn = names.index(frame.interface) - names.index(output.interface)
            ways: dict[str, Callable[[ExpectedOutput], str]] = {
                "the interface that the packet came in by": lambda o: (o.cause or o).interface,
                f"{frame.interface} every time": lambda _: frame.interface,
                f"the wrong interface, whose index is off by {turn % len(names)}": lambda o: names[
                    (names.index(o.interface) + turn) % len(names)
                ],
            }
            for words, way in ways.items():
                yield FaultTemplate(f"sends {{what}} out of {words}", partial(_misdirect, way))
        case DifferenceType.LENGTH if frame:
            size, short = len(frame.data), len(output.wire_bytes) - len(frame.data)
            yield FaultTemplate(f"cuts {{what}} to a frame of {size} bytes", partial(_cut, size))
            yield FaultTemplate(
                f"leaves out the last {short} bytes of {{what}}", partial(_cut, -short)
            )
            yield FaultTemplate(
                "keeps the length of {what} in one byte, and so cuts it", _cut_to_a_byte
            )
        case DifferenceType.FIELD if frame and part:
            for words, origin, group in _origins(kind, output, part, frame.data):
                value, sent = origin(model, output, part, frame.data), part.extract(frame.data)
                is_whole = value and (len(value) == len(sent) or not part.end)
                if value and is_whole and value[: len(sent)] == sent[: len(value)]:
                    does = f"sends {{what}} in which {part.name} {words}"
                    effect = partial(_set_field, part.name, origin)
                    yield FaultTemplate(does, effect, group, is_symptom=origin is _anything_wrong)
            if len(output.wire_bytes) > (skipped := output.wire_bytes.find(frame.data[:20])) > 0:
                does = f"leaves out the first {skipped} bytes of {{what}}"
                yield FaultTemplate(does, partial(_shift, skipped))


def describe_exit(trace: Trace) -> str:
    """Return the words for how the device ended, to follow "Your router"."""
    if isinstance(trace.device_failure, LimitExceeded):
        return "sends frames or works without end"
    return "hangs" if isinstance(trace.device_failure, DeviceHung) else "crashes or exits"


def _origins(
    kind: AssignmentKind, output: ExpectedOutput, part: Field, seen: bytes
) -> Iterator[tuple[str, ValueSource, str]]:
    """Yield the words for each place that a wrong value can come from, with its code and group."""
    right, sent = output.expected_value(part, seen), part.extract(seen)
    cause = output.cause.data if output.cause else b""
    known: dict[str, ValueSource] = {
        "is zero": lambda _m, out, f, seen: bytes(len(out.expected_value(f, seen))),
        "is in the wrong byte order": lambda _m, out, f, seen: out.expected_value(f, seen)[::-1],
        "is still that of the frame that came in": _copied,
    }
    origins = (
        {**known, **kind.value_sources}
        if part.end
        else {"is zero": known["is zero"], **kind.value_sources}
    )
    yield from ((words, origin, words) for words, origin in origins.items())
    for words, origin in origins.items() if len(right) in (2, 4) else ():
        yield f"{words}, in the wrong byte order", partial(_swapped, origin), words
    if not part.end and sent and (at := cause.find(sent[:16])) >= 0:
        words = f"is copied from byte {at} of the frame that came in"
        yield f"{words}, not from byte {cause.find(right[:8])}", partial(_from, at), "copied"
    if part.end:
        yield f"is always {part.show(sent)}", lambda *_: sent, "constant"
    error = int.from_bytes(sent, "big") - int.from_bytes(right, "big")
    if len(sent) <= 2 and abs(error) <= _SMALL and not part.is_checksum:
        words = f"is {abs(error)} too {'high' if error > 0 else 'low'}"
        yield words, partial(_off_by, error), "off"
    good = next((n for n, (a, b) in enumerate(zip(sent, right, strict=False)) if a != b), 0)
    if good and len(right) > 4:
        # The next bytes may be right by chance.
        for size, rest in product(dict.fromkeys([min(good, 4), good]), (known["is zero"], _copied)):
            yield (
                f"is right only in its first {size} bytes",
                partial(_first_bytes, size, rest),
                "part",
            )
        yield (
            f"is right only in its first {good} bytes",
            partial(_first_bytes, good, _anything_wrong),
            "part",
        )
    yield "is wrong", _anything_wrong, "wrong"


def _copied(_model: Model, output: ExpectedOutput, part: Field, _seen: bytes) -> bytes | None:
    return part.extract(output.cause.data) if output.cause else None


def _from(at: int, _model: Model, output: ExpectedOutput, part: Field, seen: bytes) -> bytes | None:
    """Bytes beyond the end of the frame that came in can be anything."""
    size = len(output.expected_value(part, seen))
    copy = output.cause.data[at : at + size] if output.cause else b""
    return copy + part.extract(seen)[len(copy) : size]


def _swapped(
    origin: ValueSource, model: Model, out: ExpectedOutput, part: Field, seen: bytes
) -> bytes | None:
    value = origin(model, out, part, seen)
    return value and value[::-1]


def _off_by(error: int, _model: Model, output: ExpectedOutput, part: Field, seen: bytes) -> bytes:
    right = output.expected_value(part, seen)
    value: int = (int.from_bytes(right, "big") + error) % 256 ** len(right)
    return value.to_bytes(len(right), "big")


def _first_bytes(
    good: int, rest: ValueSource, model: Model, output: ExpectedOutput, part: Field, seen: bytes
) -> bytes:
    right = output.expected_value(part, seen)
    return right[:good] + (rest(model, output, part, seen) or right)[good:]


def _anything_wrong(_model: Model, output: ExpectedOutput, part: Field, seen: bytes) -> bytes:
    """Any value will do that is not the right one."""
    right = output.expected_value(part, seen)
    sent = part.extract(seen)[: len(right)]
    return sent if sent != right[: len(sent)] else bytes(byte ^ 0x55 for byte in right)


def _set_field(
    name: str, origin: ValueSource, model: Model, emit: Emit, output: ExpectedOutput
) -> None:
    for part in (part for part in output.fields if part.name == name):

        def rule(seen: bytes, right: ExpectedOutput = output, part: Field = part) -> bytes:
            value, expected = origin(model, right, part, seen), right.expected_value(part, seen)
            return value if value and (not part.end or len(value) == len(expected)) else expected

        output = replace(output, computed_fields={**output.computed_fields, part: rule})
    emit(output)


def _omit(_model: Model, emit: Emit, output: ExpectedOutput) -> None:
    emit(replace(output, data=b""))


def _discard(_model: Model, emit: Emit, output: ExpectedOutput) -> None:
    emit(replace(output, data=b""))
    raise Discard


def _end(
    end: type[Crash],
    is_sent: bool,
    if_asked: bool,
    model: Model,
    emit: Emit,
    output: ExpectedOutput,
) -> None:
    if if_asked and not model.is_required(output.role):
        return emit(output)
    emit(output if is_sent else replace(output, data=b""))
    raise end


def _twice(_model: Model, emit: Emit, output: ExpectedOutput) -> None:
    emit(output)
    emit(replace(output))


def _everywhere(model: Model, emit: Emit, output: ExpectedOutput) -> None:
    for interface in model.node.interfaces:
        emit(replace(output, interface=interface.name))


def _misdirect(
    way: Callable[[ExpectedOutput], str], _model: Model, emit: Emit, output: ExpectedOutput
) -> None:
    emit(replace(output, interface=way(output)))


def _cut(length: int, _model: Model, emit: Emit, output: ExpectedOutput) -> None:
    """A negative length counts from the end."""
    is_cut = length < len(output.data)
    emit(replace(output, length=len(output.data[:length])) if is_cut else output)


def _cut_to_a_byte(model: Model, emit: Emit, output: ExpectedOutput) -> None:
    _cut(len(output.data) % 256, model, emit, output)


def _shift(skipped: int, _model: Model, emit: Emit, output: ExpectedOutput) -> None:
    end = output.may_end_at and output.may_end_at - skipped
    emit(
        replace(
            output, data=output.wire_bytes[skipped:], computed_fields={}, fields=(), may_end_at=end
        )
    )
