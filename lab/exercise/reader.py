"""This module reads an exercise file, as it is for one student. docs/exercises.md has its keys."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from lab.common import yaml_reader
from lab.common.errors import LabError
from lab.common.user_files import Location
from lab.common.yaml_reader import YamlValue
from lab.exercise import correction, variants
from lab.exercise.goals import read_goals
from lab.exercise.goals.condition import node_named
from lab.exercise.model import Exercise, FolderTexts
from lab.topology.formats import yaml_file
from lab.topology.formats.node_files import YAML_NAME
from lab.topology.model import Topology
from lab.topology.plan import plan

_FOLDER = Path(__file__).parent / "built_in"
_REQUIRED_KEYS = ("network", "may_change", "goals")
_KEYS = (
    *("description", "variables", "task", "start", "faults", "solution", "causes", "wait"),
    *_REQUIRED_KEYS,
)
_MAX_WAIT = 600


def built_in_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def find(source: str) -> Path | None:
    """Return the file of an exercise, or None if `source` is not the name or path of one."""
    if source.lower() in built_in_paths():
        return built_in_paths()[source.lower()]
    path = Path(source)
    if path.suffix.lower() not in (".yaml", ".yml", ".json") or not path.is_file():
        return None
    return path if yaml_reader.top_keys(path) & {*_REQUIRED_KEYS, *correction.OWN_KEYS} else None


def is_correction(path: Path) -> bool:
    return bool(yaml_reader.top_keys(path) & set(correction.OWN_KEYS))


def load(path: Path, student_id: str) -> Exercise:
    if is_correction(path):
        return correction.load(path)
    variant = variants.normal_id(student_id)
    document = yaml_reader.read(path, _KEYS)
    for required in _REQUIRED_KEYS:
        if required not in document:
            raise Location(path).error(f"has no {required!r}")
    _require_same_rubric(document["goals"])
    values = {}
    if "variables" in document:
        values = variants.choose_values(document.pop("variables"), variant)
    document = {key: variants.substitute(value, values) for key, value in document.items()}
    network_yaml, topology = _read_network(document["network"])
    may_change = [node_named(name, topology) for name in document["may_change"].elements()]
    if not may_change:
        raise document["may_change"].location.error("`may_change` needs at least one node")
    start = _read_files(document["start"], topology, None) if "start" in document else {}
    faults = {}
    if "faults" in document:
        faults = _plant(document["faults"], start, topology, may_change, variant)
    solution = None
    if "solution" in document:
        solution = _read_files(document["solution"], topology, may_change)
    return Exercise(
        path=path,
        variant=variant,
        has_variants=bool(values or faults),
        description=document["description"].text() if "description" in document else path.stem,
        task=document["task"].text() if "task" in document else "",
        network_text=network_yaml,
        topology=topology,
        may_change=may_change,
        start=start,
        solution=solution,
        goals=read_goals(document["goals"], topology),
        names_causes="causes" not in document or document["causes"].boolean(),
        faults=faults,
        wait_seconds=document["wait"].number(0, _MAX_WAIT) if "wait" in document else 0,
    )


def ids_for_every_choice(path: Path) -> list[str]:
    """Return a few ids whose variants together have every fault and every choice of the file."""
    document = yaml_reader.read(path, _KEYS)
    groups = document["faults"].elements() if "faults" in document else []
    return variants.covering_ids(document.get("variables"), [len(g.elements()) for g in groups])


def definition(exercise: Exercise) -> str:
    """Return all that the verdicts of an exercise depend on, in every variant, but no points."""
    if exercise.is_correction:
        return ascii([path.read_bytes() for path in (exercise.path, *exercise.other_files)])
    document = yaml_reader.read(exercise.path, _KEYS)
    plain = {key: variants.as_plain(value) for key, value in document.items()}
    for goal in plain["goals"].values():
        goal.pop("points", None)
    return ascii({k: v for k, v in plain.items() if k not in ("description", "task", "solution")})


def without_solution(path: Path) -> str:
    """Return the text of an exercise file for students. It has no solution and no comments."""
    document = yaml_reader.read(path, _KEYS)
    return _dump({key: variants.as_plain(v) for key, v in document.items() if key != "solution"})


def _require_same_rubric(goals: YamlValue) -> None:
    """One table has the grades of all variants, so their goals need the same names and points."""
    for name, options in goals.pairs():
        points = [value for key, value in options.pairs() if key.text().lower() == "points"]
        for value in (name, *points):
            if variants.has_variable(value.text()):
                raise value.location.error("a goal's name and its points cannot have a variable")


def _read_network(value: YamlValue) -> tuple[str, Topology]:
    """Return the text of a student's lab.yaml, and the topology that it describes."""
    if not value.is_mapping:
        raise value.location.error("`network` needs the keys of a topology, such as `hosts`")
    text = _dump({**variants.as_plain(value), "node_files": "true"})
    keys = value.mapping([*yaml_file.TOP_KEYS, "version"])
    with tempfile.TemporaryDirectory() as empty:  # A student's folder has no file of the teacher.
        try:
            topology = plan(yaml_file.read_keys(keys, Path(empty, YAML_NAME), value.location))
        except LabError as error:
            if empty not in str(error):
                raise
            cause = "an exercise cannot use other files; write them under `start`"
            raise value.location.error(f"in `network`: {cause}") from None
    for router in topology.routers:
        if not router.uses_kernel_tables:
            raise value.location.error(f"{router.name} needs `program: kernel`, or a `daemon`")
    return text, topology


def _read_files(value: YamlValue, topology: Topology, allowed: list[str] | None) -> FolderTexts:
    files: FolderTexts = {}
    for key, text in value.pairs():
        name = _file_name(key, topology, allowed)
        if any(f"{a}/".startswith(f"{b}/") for it in files for a, b in ((it, name), (name, it))):
            raise key.location.error(f"{key.text()} is given twice")
        files[name] = f"{text.text()}\n"
    return files


def _file_name(value: YamlValue, topology: Topology, allowed: list[str] | None) -> str:
    """Return the path in a student's folder for NODE, which means its script, or for NODE/PATH."""
    node, slash, path = value.text().partition("/")
    if value.text() in topology.nodes:
        node, slash = value.text(), ""
    node = node_named(replace(value, data=node), topology)
    if allowed is not None and node not in allowed:
        raise value.location.error(f"{node} is not in `may_change`, so no student can change it")
    hostname = topology.nodes[node].hostname
    if not slash:
        return f"{hostname}.startup"
    if {"", ".", ".."} & set(path.split("/")) or not path.isprintable():
        raise value.location.error(f"expected a path such as {node}/etc/frr/frr.conf")
    return f"{hostname}/{path}"


def _plant(
    groups: YamlValue, start: FolderTexts, topology: Topology, may_change: list[str], variant: str
) -> dict[Location, bool]:
    """Plant one fault of each group in the files. Check the faults that are not chosen too."""
    planted, original = {}, dict(start)
    for number, group in enumerate(groups.elements()):
        if group.is_mapping or not group.elements():
            raise group.location.error("each group of faults is a list, so begin it with `- -`")
        chosen = variants.choose_fault(variant, number, group.elements())
        for fault in group.elements():
            options = fault.mapping(("node", "replace", "with"))
            if len(options) < 3:
                raise fault.location.error("a fault needs the keys `node`, `replace` and `with`")
            name = _file_name(options["node"], topology, may_change)
            _replace(start if fault is chosen else dict(original), name, options)
            planted[fault.location] = fault is chosen
    return planted


def _replace(files: FolderTexts, name: str, options: Mapping[str, YamlValue]) -> None:
    old = options["replace"].text()
    if not old or files.get(name, "").count(old) != 1:
        where = options["node"].text()
        raise options["replace"].location.error(f"the start of {where} must have {old!r} once")
    lines = files[name].replace(old, options["with"].text()).splitlines(keepends=True)
    files[name] = "".join(line for line in lines if line.strip())  # A gap would show the place.


class _TextDumper(yaml.SafeDumper):
    """The lab reads every scalar as text, so this dumper puts no quotes around numbers."""

    yaml_implicit_resolvers: Any = {}  # noqa: RUF012

    def represent_text(self, text: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)


_TextDumper.add_representer(str, _TextDumper.represent_text)


def _dump(data: object) -> str:
    return yaml.dump(
        data,
        None,
        _TextDumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=200,
    )
