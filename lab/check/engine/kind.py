"""This module defines the interface between the engine and a kind of assignment, such as RIP.

The engine knows no protocol. Everything that it needs to know about one is in an `AssignmentKind`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lab.check.engine.model import Fault, InputField, Model, ValueSource
from lab.check.harness.trace import Case


@dataclass(frozen=True)
class AssignmentKind:
    """An AssignmentKind describes a correct device, its possible faults, and ways to test it."""

    model: type[Model]
    faults: Sequence[Fault]
    value_sources: Mapping[str, ValueSource]
    """These are the places that a wrong value can come from.

    Each key is the text that follows the name of a field in a finding, such as "is zero".
    """
    input_fields: Sequence[InputField]
    """These are the fields of a frame that experiments may change."""
    describe_table_failure: Callable[[list[str]], tuple[str, str]]
    """This function takes the lines of the routing table that a failure needs.

    It returns a sentence about the failure, and a sentence about what the student should look for.
    """
    traffic_generators: Sequence[Callable[[Any], Case | None]] = ()
    """Each of these takes a new bench, and makes one case of generated traffic.

    The engine uses the first case from the start of its search. The others test long use: they send
    very many frames. The engine examines those last.
    """
    slow_cases: Callable[[Any, Collection[str]], list[Case]] = lambda *_: []
    """This function makes cases that wait for the device's timers.

    It takes a new bench, and the names of the failed checks that nothing explains yet.
    """
    budget_seconds: float = 12
    """This is the time that experiments on one device may take."""
