"""All that the engine knows about one kind of assignment."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lab.check.engine.model import Axis, Fault, Model, Origin
from lab.check.harness.trace import Case


@dataclass(frozen=True)
class Kind:
    model: type[Model]
    faults: Sequence[Fault]
    origins: Mapping[str, Origin]
    """Where a wrong value can come from. Each name follows that of a field, as in "is zero"."""
    axes: Sequence[Axis]
    about_table: Callable[[list[str]], tuple[str, str]]
    """It takes the lines of the table that a failure needs. It returns a sentence about that
    failure, and what to look for."""
    traffic: Sequence[Callable[[Any], Case | None]] = ()
    """Each makes a case on a new bench. The first is also evidence for the faults."""
    slow_cases: Callable[[Any, Collection[str]], list[Case]] = lambda *_: []
    """It takes a new bench, and the names of the lost checks that nothing explains yet."""
    seconds: float = 12
    """The time for experiments on one device."""
