"""This package reads a correction file of Kathará's lab checker as an exercise.

Each check of the file becomes a goal that is worth one point. docs/kathara.md lists the keys, and
says where the verdicts differ from those of that checker.

- `sections.py` reads the checks.
- `files.py` has the checks of a student's files, and `conditions.py` those of the running lab.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from lab.common import yaml_reader
from lab.common.errors import LabError
from lab.common.user_files import MAX_BYTES, Location, read_text
from lab.common.yaml_reader import YamlValue
from lab.exercise.correction import conditions, files
from lab.exercise.correction.sections import CorrectionTests
from lab.exercise.goals.condition import Goal, GoalCondition
from lab.exercise.goals.reaching import Reaches
from lab.exercise.model import Exercise
from lab.topology import sources
from lab.topology.formats.kathara import CONF_NAME, lab_conf
from lab.topology.model import Topology

OWN_KEYS = ("test", "convergence_time", "lab_inline", "structure")
"""Any of these keys shows that a file is a correction file."""
_UNNEEDED_KEYS = ("default_image", "labs_path")
_MAX_WAIT = 3600


def load(path: Path) -> Exercise:
    document = yaml_reader.read(path, yaml_reader.top_keys(path))
    if "test" not in document:
        raise Location(path).error("has no 'test'")
    structure = None
    if "lab_inline" in document:
        text = document["lab_inline"].text()
    elif "structure" in document:
        structure = path.parent / document["structure"].text()
        if not structure.is_file():
            raise document["structure"].location.error(f"there is no file {structure}")
        text = read_text(structure, MAX_BYTES)
    else:
        raise Location(path).error("has neither 'structure' nor 'lab_inline'")
    conf, topology = _read_structure(text, document.get("lab_inline") or document["structure"])
    tests = CorrectionTests(document["test"], topology)
    checks = [("lab.conf", condition) for condition in _structure_conditions(conf)]
    checks += [(".".join(keys), condition) for keys, condition in tests.conditions()]
    left_out = [*sorted(document.keys() - {*OWN_KEYS, *_UNNEEDED_KEYS}), *tests.left_out]
    wait = (
        document["convergence_time"].number(0, _MAX_WAIT) if "convergence_time" in document else 0
    )
    return Exercise(
        path=path,
        network_text=text,
        topology=topology,
        may_change=list(conf.nodes),
        goals=_goals(checks),
        wait_seconds=wait,
        notes=[f"the lab does not check {key}, so that earns no point" for key in left_out],
        other_files=(structure,) if structure else (),
    )


def _read_structure(text: str, key: YamlValue) -> tuple[lab_conf.LabConf, Topology]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, CONF_NAME)
        path.write_text(text, "utf-8")
        try:
            return lab_conf.read(path), sources.load(path)
        except LabError as error:
            cause = str(error).replace(f"{path}:", "line ").replace("line  ", "")
            raise key.location.error(f"in this network: {cause}") from None


def _structure_conditions(conf: lab_conf.LabConf) -> Iterator[GoalCondition]:
    for name, node in conf.nodes.items():
        yield files.InLabConf(name)
        for number, attachment in sorted(node.attachments.items()):
            yield files.OnDomain(name, number, attachment.domain)


def _goals(checks: list[tuple[str, GoalCondition]]) -> list[Goal]:
    """Name the checks by their section and their node, such as reachability-pc-3."""
    counts: Counter[str] = Counter()
    goals = []
    for part, condition in checks:
        stem = f"{part.removeprefix('protocols.').removeprefix('applications.')}-{condition.node}"
        counts[stem] += 1
        goals.append(Goal(f"{stem}-{counts[stem]}", 1, condition, part=part))
    working = tuple(goal.name for goal in goals if _is_between_nodes(goal.condition))
    working = working or tuple(goal.name for goal in goals if _needs_a_daemon(goal.condition))
    return [
        replace(goal, needs_one_of=working) if goal.condition.holds_on_a_dead_network else goal
        for goal in goals
    ]


def _is_between_nodes(condition: GoalCondition) -> bool:
    return type(condition) is Reaches and condition.target != condition.node


def _needs_a_daemon(condition: GoalCondition) -> bool:
    kinds = (conditions.RunsProcess, conditions.HasBgpNeighbour, conditions.Shows)
    return isinstance(condition, kinds) and not condition.holds_on_a_dead_network
