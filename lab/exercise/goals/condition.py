"""This module has what all kinds of goal have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lab.common.errors import LabError
from lab.common.yaml_reader import YamlValue
from lab.exercise.causes.cause import Cause
from lab.exercise.observer import Observer
from lab.topology.model import NodeKind, Topology

Options = Mapping[str, YamlValue]
MAX_QUOTED = 200


class Explanation(NamedTuple):
    """An Explanation has the cause of a shortfall, if one was found, and any other evidence."""

    cause: Cause | None = None
    hints: Sequence[str] = ()
    fallback: Cause | None = None
    """This is to blame if `cause` is in a node that the student may not change."""


class Shortfall(NamedTuple):
    """A Shortfall says how a network misses a goal."""

    symptom: str
    explain: Callable[[], Explanation] = Explanation
    """This may send more probes. So the checker calls it later, for one goal at a time."""

    @classmethod
    def caused_by(cls, cause: Cause, symptom: str = "") -> "Shortfall":
        return cls(symptom or cause.text, lambda: Explanation(cause))


@dataclass(frozen=True)
class GoalCondition(ABC):
    """A GoalCondition is what one goal asks of one node."""

    node: str

    @property
    def holds_on_a_dead_network(self) -> bool:
        return False

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def judge(self, observer: Observer) -> Shortfall | None:
        """Return None if the network meets the condition."""


@dataclass(frozen=True)
class Goal:
    """A Goal is a condition that earns points."""

    name: str
    points: float
    condition: GoalCondition
    down: tuple[tuple[str, str], ...] = ()
    """The links between these pairs of nodes are down while the goal is judged."""
    needs: tuple[str, ...] = ()
    """It earns its points only if the goals with these names, which come earlier, are met too."""
    needs_one_of: tuple[str, ...] = ()
    """If this is not empty, it also needs at least one of these goals."""
    part: str = ""

    @property
    def description(self) -> str:
        failures = "".join(f", with the link {a} - {b} down" for a, b in self.down)
        return f"{self.condition.description}{failures}."


def node_named(value: YamlValue, topology: Topology) -> str:
    """Return the name of the host or router that a value of the file names."""
    name = value.text()
    try:
        node = topology.node(name)
    except LabError as error:
        raise value.location.error(str(error)) from None
    if node.kind is NodeKind.SWITCH:
        raise value.location.error(f"{node.name} is a switch; name a host or a router")
    return node.name


def whole_number(value: YamlValue, lowest: int, highest: int) -> int:
    number = value.number(lowest, highest)
    if not number.is_integer():
        raise value.location.error(f"expected a whole number, not {value.text()!r}")
    return int(number)
