"""An assignment file: a topology, and checks with their points."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from lab.check import kinds
from lab.check.courses import quirks_of
from lab.check.definition import Check, Course, checks_in
from lab.check.engine.kind import AssignmentKind
from lab.check.kinds import BUILT_IN_CHECKS
from lab.check.kinds.ipv4 import tables
from lab.common import user_script, yaml_reader
from lab.common.errors import LabError, suggest
from lab.common.user_files import Location
from lab.common.yaml_reader import YamlValue
from lab.topology import sources
from lab.topology.formats import yaml_writer
from lab.topology.model import IoMethod, RoutingMode, Topology
from router.rip.settings import RipSettings as RipSettings

_FOLDER = Path(__file__).parent / "courses" / "assignments"
_KEYS = ("description", "topology", "table", "via", "rip", "optional", "scripts", "checks")


@dataclass(frozen=True)
class AssignmentItem:
    check: Check
    points: float
    hidden: bool
    part: str
    topology: Topology


@dataclass(frozen=True)
class CheckSelection:
    """What the user has chosen of an assignment's checks."""

    parts: Sequence[str] = ()
    """Optional parts to switch on."""
    without: Sequence[str] = ()
    skip: Sequence[str] = ()


@dataclass(frozen=True)
class Origin:
    """What it takes to load an assignment again, elsewhere."""

    path: Path
    io_method: str | None
    selection: CheckSelection
    modules: tuple[Path, ...]
    """Those in a script's folder that it imports."""
    topologies: Mapping[str, Topology]
    """By the names that the file gives."""
    checks_of_script: Mapping[Path, frozenset[str]]
    secret_files: Mapping[Path, str]
    """The files that define a hidden check, each with one such check's name."""

    @property
    def scripts(self) -> tuple[Path, ...]:
        return tuple(self.checks_of_script)


@dataclass(frozen=True)
class Assignment:
    name: str
    table_style: str
    items: list[AssignmentItem]
    fingerprint: str
    """Changes with all that can change a verdict. The points cannot."""
    origin: Origin
    io_method: IoMethod = IoMethod.RAW
    rip: RipSettings | None = None
    """If its routers are to speak RIP, the timers that they were told to use."""
    description: str = ""
    kind: AssignmentKind = kinds.IPV4

    @property
    def max_score(self) -> float:
        return sum(item.points for item in self.items)

    @cached_property
    def course(self) -> Course:
        names = frozenset(item.check.name for item in self.items)
        return Course(self.table_style, quirks_of(self.table_style, self.io_method), names)


def filter_by_name(items: Sequence[AssignmentItem], pattern: str) -> list[AssignmentItem]:
    """Return the checks whose names contain the pattern. A comma separates alternatives."""
    words = [word.strip().lower().replace("_", "-") for word in pattern.split(",")]
    found = [i for i in items if any(fnmatchcase(i.check.name, f"*{w}*") for w in words if w)]
    if not found:
        visible = (item.check.name for item in items if not item.hidden)
        raise LabError(f"no check matches {pattern!r}; {suggest(pattern, visible)}")
    return found


def built_in_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def find(source: str) -> Path:
    """A built-in name comes first: a student's folder may well hold a program called nrp."""
    path = built_in_paths().get(source.lower(), Path(source))
    if not path.is_file():
        raise LabError(
            f"{source}: no such file or built-in assignment; {suggest(source, built_in_paths())}"
        )
    return path


def load(
    source: str,
    via: str | None = None,
    selection: CheckSelection | None = None,
    topologies: Mapping[str, Topology] | None = None,
) -> Assignment:
    """`via` takes the place of the file's. `topologies` are those that have been read already."""
    path, selection = find(source), selection or CheckSelection()
    top = yaml_reader.read(path, _KEYS)
    for required in ("topology", "checks"):
        if required not in top:
            raise Location(path).error(f"has no {required!r}")
    reader = _AssignmentReader(path, dict(topologies or {}))
    for name in top["scripts"].elements() if "scripts" in top else []:
        reader.add_script(name)
    table = top["table"].text().lower() if "table" in top else tables.STYLES[0]
    if table not in tables.STYLES:
        raise top["table"].location.error(
            f"unknown kind of table {table!r}; {suggest(table, tables.STYLES)}"
        )
    items: dict[str, AssignmentItem] = {}
    for name, options in top["checks"].pairs():
        item = reader.item(name, options, top["topology"])
        if items.setdefault(item.check.name, item) is not item:
            raise name.location.error(f"the check {item.check.name} is given twice")
    if not items:
        raise top["checks"].location.error("lists no checks")
    chosen = _selected(list(items.values()), top.get("optional"), selection)
    own_via = top["via"].parse_with(IoMethod.parse) if "via" in top else IoMethod.RAW
    rip = top["rip"].parse_mapping_with(RipSettings().with_overrides) if "rip" in top else None
    used = {item.topology for item in chosen}
    for topology in used:
        topology.rip = rip or topology.rip
        for router in topology.routers:
            own = None if router.speaks_rip else router.chosen_routing
            router.chosen_routing = RoutingMode.RIP if rip else own
    used_via = IoMethod.parse(via) if via else own_via
    texts = {topology: yaml_writer.write(topology) for topology in used}
    checks = sorted((item.check.name, item.hidden, texts[item.topology]) for item in chosen)
    reader.digest.update(ascii((table, used_via.value, checks)).encode())
    # A hidden check that the selection leaves out is still a secret.
    hidden = (i.check for i in items.values() if i.hidden and not i.check.is_built_in)
    secret = {Path(check.function.__code__.co_filename).resolve(): check.name for check in hidden}
    modules = tuple(reader.modules)
    origin = Origin(path, via, selection, modules, reader.topologies, reader.scripts, secret)
    description = top["description"].text() if "description" in top else ""
    fingerprint = reader.digest.hexdigest()
    its_kind = kinds.RIP if rip else kinds.NRP if table == "empty" else kinds.IPV4
    details = used_via, rip, description, its_kind
    return Assignment(path.stem, table, chosen, fingerprint, origin, *details)


def _selected(
    items: list[AssignmentItem], optional: YamlValue | None, selection: CheckSelection
) -> list[AssignmentItem]:
    parts = list(dict.fromkeys(item.part for item in items if item.part))
    groups = _optional_groups(optional, parts) if optional else {}
    wanted = {name for word in selection.parts for name in _named("--with", word, [*groups])}
    left_out = {part for name in groups.keys() - wanted for part in groups[name]}
    if optional and left_out.issuperset(item.part for item in items):
        raise optional.location.error("leaves no check; switch a part on with --with")
    left_out |= {part for word in selection.without for part in _named("--without", word, parts)}
    skipped = [item for pattern in selection.skip for item in filter_by_name(items, pattern)]
    chosen = [item for item in items if item.part not in left_out and item not in skipped]
    if not chosen:
        raise LabError("--without and --skip leave no check")
    return chosen


def _optional_groups(optional: YamlValue, parts: list[str]) -> dict[str, list[str]]:
    """An optional part stands alone, or several are switched on together under one name."""

    def listed(value: YamlValue) -> list[str]:
        names = [value] if value.is_text else value.elements()
        for name in (name for name in names if name.text() not in parts):
            raise name.location.error(
                f"there is no part {name.text()!r}; {suggest(name.text(), parts)}"
            )
        return [name.text() for name in names]

    if optional.is_mapping:
        return {name.text(): listed(value) for name, value in optional.pairs()}
    return {part: [part] for part in listed(optional)}


def _named(option: str, word: str, names: list[str]) -> list[str]:
    """Any word of a part's name is enough to name it."""
    found = [name for name in names if word.lower() in (name.lower(), *name.lower().split())]
    if not found:
        known = suggest(word, sorted(names)) if names else "the assignment has none"
        what = "optional part" if option == "--with" else "part"
        raise LabError(f"{option}: there is no {what} {word!r}; {known}")
    return found


class _AssignmentReader:
    def __init__(self, path: Path, topologies: dict[str, Topology]) -> None:
        self.digest = hashlib.sha256()
        self.scripts: dict[Path, frozenset[str]] = {}
        """The names of the checks that each script has."""
        self.modules: list[Path] = []
        self._folder = path.parent
        self._checks = dict(BUILT_IN_CHECKS)
        self.topologies = topologies

    def add_script(self, name: YamlValue) -> None:
        path = self._folder / name.text()
        if not path.is_file():
            raise name.location.error(f"there is no file {str(path)!r}")
        names, imported = user_script.run_and_list_imports(path)
        self._checks |= checks_in(names)
        for file in (path, *imported):
            self.digest.update(hashlib.sha256(file.read_bytes()).digest())
        self.scripts[path.parent.resolve() / path.name] = frozenset(checks_in(names))
        self.modules += [file for file in imported if user_script.is_local_module(file, path)]

    def item(
        self, name: YamlValue, value: YamlValue, default_topology: YamlValue
    ) -> AssignmentItem:
        key = name.text().lower().replace("_", "-")
        if key not in self._checks:
            raise name.location.error(
                f"unknown check {name.text()!r}; {suggest(key, self._checks)}"
            )
        options = (
            value.mapping(["points", "hidden", "part", "topology"])
            if value.is_mapping
            else {"points": value}
        )
        if "points" not in options:
            raise name.location.error(f"{key} has no points")
        return AssignmentItem(
            self._checks[key],
            options["points"].number(0, 1e6),
            "hidden" in options and options["hidden"].boolean(),
            options["part"].text() if "part" in options else "",
            self._topology(options.get("topology", default_topology)),
        )

    def _topology(self, name: YamlValue) -> Topology:
        if name.text() not in self.topologies:
            beside = self._folder / name.text()
            try:
                topology = sources.load(beside if beside.is_file() else name.text())
            except LabError as error:
                raise name.location.error(str(error)) from None
            if not topology.routers:
                raise name.location.error(f"the topology {topology.name} has no router")
            if extra := _beyond_the_checks(topology):
                raise name.location.error(f"the topology {topology.name} has {extra}")
            self.topologies[name.text()] = topology
        return self.topologies[name.text()]


def _beyond_the_checks(topology: Topology) -> str | None:
    for node in topology.nodes.values():
        if node.commands:
            return f"`commands` for {node.name}, and the checker runs none"
        if node in topology.routers and len(node.addresses) > len(node.interfaces):
            return f"more addresses than interfaces on {node.name}, and the checks expect one each"
    return None
