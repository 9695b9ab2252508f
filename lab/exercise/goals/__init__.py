"""This package defines the goals of an exercise, and reads them.

Each kind of goal is one class, and `_KINDS` lists them. A goal judges behaviour, so that any right
configuration passes.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from lab.common.errors import LabError
from lab.common.yaml_reader import YamlValue
from lab.exercise.goals import settings
from lab.exercise.goals.condition import Goal, GoalCondition, Options, node_named
from lab.exercise.goals.reaching import DoesNotReach, Reaches
from lab.topology.model import Topology


class _GoalKind(NamedTuple):
    read: Callable[[str, Options, Topology], GoalCondition]
    more_keys: tuple[str, ...] = ()


_PROBE_KEYS = ("port", "name", "url", "ipv6", "at")
_KINDS = {
    "reaches": _GoalKind(Reaches.read, (*_PROBE_KEYS, "path", "contains")),
    "does_not_reach": _GoalKind(DoesNotReach.read, _PROBE_KEYS),
    "has_address": _GoalKind(settings.HasAddress.read),
    "has_subnet_in": _GoalKind(settings.HasSubnet.read, ("hosts",)),
    "has_route": _GoalKind(settings.HasRoute.read, ("via", "from")),
    "has_no_route": _GoalKind(settings.HasNoRoute.read),
    "has_neighbour": _GoalKind(settings.HasNeighbour.read),
    "at_most_routes": _GoalKind(settings.AtMostRoutes.read),
    "runs": _GoalKind(settings.Prints.read, ("prints",)),
}
"""These are the kinds of goal, by the key that chooses each."""


def read_goals(value: YamlValue, topology: Topology) -> list[Goal]:
    goals: dict[str, Goal] = {}
    for name, options in value.pairs():
        if name.text() in goals:
            raise name.location.error(f"the goal {name.text()} is given twice")
        goals[name.text()] = _read_goal(name, options, topology, goals)
    if not goals:
        raise value.location.error("`goals` is empty; list at least one goal")
    return list(goals.values())


def _read_goal(
    name: YamlValue, value: YamlValue, topology: Topology, earlier: Mapping[str, Goal]
) -> Goal:
    common = ("points", "node", "down", "needs")
    given = value.mapping(
        [*common, *_KINDS, *(key for k in _KINDS.values() for key in k.more_keys)]
    )
    kinds = [key for key in _KINDS if key in given]
    if len(kinds) != 1:
        raise name.location.error(f"a goal needs exactly one of the keys {', '.join(_KINDS)}")
    options = value.mapping([*common, *kinds, *_KINDS[kinds[0]].more_keys])
    for required in ("points", "node"):
        if required not in options:
            raise name.location.error(f"the goal {name.text()} has no `{required}`")
    condition = _KINDS[kinds[0]].read(node_named(options["node"], topology), options, topology)
    needs = []
    for needed in options["needs"].elements() if "needs" in options else ():
        if needed.text() not in earlier:
            raise needed.location.error(f"no goal {needed.text()!r} comes before this goal")
        needs.append(needed.text())
    if condition.holds_on_a_dead_network and not needs:
        needs = [g.name for g in earlier.values() if type(g.condition) is Reaches and not g.down]
        if not needs:
            raise name.location.error(
                "a dead network would meet this goal, so put a goal with `reaches` before it"
            )
    down = _read_links(options["down"], topology) if "down" in options else ()
    return Goal(name.text(), options["points"].number(0, 1e6), condition, down, tuple(needs))


def _read_links(value: YamlValue, topology: Topology) -> tuple[tuple[str, str], ...]:
    """Read [a, b], or a list of such pairs."""
    is_one_pair = all(element.is_text for element in value.elements())
    links = []
    for pair in [value] if is_one_pair else value.elements():
        try:
            a, b = (end.text() for end in pair.elements())
        except ValueError:
            raise pair.location.error("a link needs its two nodes, such as [r1, r2]") from None
        try:
            topology.links_between(a, b)
        except LabError as error:
            raise pair.location.error(str(error)) from None
        links.append((a, b))
    return tuple(links)
