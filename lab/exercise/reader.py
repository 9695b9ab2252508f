"""This module reads an exercise file, as it is for one student. docs/exercises.md has its keys."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from lab.common import yaml_reader
from lab.common.errors import LabError
from lab.common.user_files import Location
from lab.common.yaml_reader import YamlValue
from lab.exercise import variants
from lab.exercise.goals import Goal, node_named, read_goals
from lab.topology import sources
from lab.topology.formats.node_files import YAML_NAME
from lab.topology.model import Topology

_FOLDER = Path(__file__).parent / "built_in"
_REQUIRED_KEYS = ("network", "may_change", "goals")
_KEYS = (
    "description",
    "variables",
    "task",
    "start",
    "faults",
    "solution",
    "causes",
    *_REQUIRED_KEYS,
)

Scripts = dict[str, str]
"""These are start-up scripts, by the name of their node."""


@dataclass(frozen=True)
class Exercise:
    """An Exercise is one variant of an exercise file."""

    path: Path
    variant: str
    description: str
    task: str
    network_yaml: str
    topology: Topology
    may_change: list[str]
    start: Scripts
    """These already have the variant's faults."""
    solution: Scripts | None
    goals: list[Goal]
    names_causes: bool
    faults: dict[Location, bool]
    """This has each fault of the file, by its place there, and says whether it is planted."""

    @property
    def name(self) -> str:
        return self.path.stem


def built_in_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def find(source: str) -> Path | None:
    """Return the file of an exercise, or None if `source` is not the name or path of one."""
    if source.lower() in built_in_paths():
        return built_in_paths()[source.lower()]
    path = Path(source)
    is_yaml = path.suffix.lower() in (".yaml", ".yml") and path.is_file()
    return path if is_yaml and yaml_reader.top_keys(path) & set(_REQUIRED_KEYS) else None


def load(path: Path, student_id: str) -> Exercise:
    variant = variants.normal_id(student_id)
    document = yaml_reader.read(path, _KEYS)
    for required in _REQUIRED_KEYS:
        if required not in document:
            raise Location(path).error(f"has no {required!r}")
    values = {}
    if "variables" in document:
        values = variants.choose_values(document.pop("variables"), variant)
    document = {key: variants.substitute(value, values) for key, value in document.items()}
    network_yaml, topology = _read_network(document["network"])
    may_change = [node_named(name, topology) for name in document["may_change"].elements()]
    if not may_change:
        raise document["may_change"].location.error("`may_change` needs at least one node")
    start = _read_scripts(document["start"], topology, None) if "start" in document else {}
    faults = {}
    if "faults" in document:
        faults = _plant(document["faults"], start, topology, may_change, variant)
    solution = None
    if "solution" in document:
        solution = _read_scripts(document["solution"], topology, may_change)
    return Exercise(
        path=path,
        variant=variant,
        description=document["description"].text() if "description" in document else path.stem,
        task=document["task"].text() if "task" in document else "",
        network_yaml=network_yaml,
        topology=topology,
        may_change=may_change,
        start=start,
        solution=solution,
        goals=read_goals(document["goals"], topology),
        names_causes="causes" not in document or document["causes"].boolean(),
        faults=faults,
    )


def without_solution(path: Path) -> str:
    """Return the text of an exercise file for students. It has no solution and no comments."""
    document = yaml_reader.read(path, _KEYS)
    return _dump({key: variants.as_plain(v) for key, v in document.items() if key != "solution"})


def _read_network(value: YamlValue) -> tuple[str, Topology]:
    """Return the text of a student's lab.yaml, and the topology that it describes."""
    if not value.is_mapping:
        raise value.location.error("`network` needs the keys of a topology, such as `hosts`")
    text = _dump({**variants.as_plain(value), "node_files": "true"})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, YAML_NAME)
        path.write_text(text, "utf-8")
        try:
            topology = sources.load(path)
        except LabError as error:
            cause = str(error).removeprefix(str(path)).lstrip(":0123456789 ")
            if folder in cause:
                cause = "an exercise cannot use other files; write them in a script under `start`"
            raise value.location.error(f"in `network`: {cause}") from None
    for router in topology.routers:
        if not router.uses_kernel_tables:
            raise value.location.error(f"{router.name} needs `program: kernel`, or a `daemon`")
    return text, topology


def _read_scripts(value: YamlValue, topology: Topology, allowed: list[str] | None) -> Scripts:
    scripts = {}
    for key, script in value.pairs():
        name = _changeable_node(key, topology, allowed)
        if name in scripts:
            raise key.location.error(f"{name} has two scripts")
        scripts[name] = f"{script.text()}\n"
    return scripts


def _changeable_node(value: YamlValue, topology: Topology, allowed: list[str] | None) -> str:
    name = node_named(value, topology)
    if allowed is not None and name not in allowed:
        raise value.location.error(f"{name} is not in `may_change`, so no student can change it")
    return name


def _plant(
    groups: YamlValue, start: Scripts, topology: Topology, may_change: list[str], variant: str
) -> dict[Location, bool]:
    """Plant one fault of each group in the scripts. Check the faults that are not chosen too."""
    planted, original = {}, dict(start)
    for number, group in enumerate(groups.elements()):
        if group.is_mapping or not group.elements():
            raise group.location.error("each group of faults is a list, so begin it with `- -`")
        chosen = variants.choose(variant, f"fault {number}", group.elements())
        for fault in group.elements():
            options = fault.mapping(("node", "replace", "with"))
            if len(options) < 3:
                raise fault.location.error("a fault needs the keys `node`, `replace` and `with`")
            name = _changeable_node(options["node"], topology, may_change)
            _replace(start if fault is chosen else dict(original), name, options)
            planted[fault.location] = fault is chosen
    return planted


def _replace(scripts: Scripts, name: str, options: Mapping[str, YamlValue]) -> None:
    old = options["replace"].text()
    if not old or scripts.get(name, "").count(old) != 1:
        raise options["replace"].location.error(f"the start of {name} must have {old!r} once")
    lines = scripts[name].replace(old, options["with"].text()).splitlines(keepends=True)
    scripts[name] = "".join(line for line in lines if line.strip())  # A gap would show the place.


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
