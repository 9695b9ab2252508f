"""All that the engine knows about one kind of assignment."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lab.check.engine.model import Fault, InputField, Model, ValueSource
from lab.check.harness.trace import Case


@dataclass(frozen=True)
class AssignmentKind:
    model: type[Model]
    faults: Sequence[Fault]
    value_sources: Mapping[str, ValueSource]
    """Where a wrong value can come from. Each name follows that of a field, as in "is zero"."""
    input_fields: Sequence[InputField]
    describe_table_failure: Callable[[list[str]], tuple[str, str]]
    """It takes the lines of the table that a failure needs. It returns a sentence about that
    failure, and what to look for."""
    traffic_generators: Sequence[Callable[[Any], Case | None]] = ()
    """Each makes a case on a new bench. The first is also evidence for the faults."""
    slow_cases: Callable[[Any, Collection[str]], list[Case]] = lambda *_: []
    """It takes a new bench, and the names of the lost checks that nothing explains yet."""
    budget_seconds: float = 12
    """The time for experiments on one device."""
