"""This module reads an assignment file, which names a topology and lists checks with their points.

`load` does the work. It runs the teacher's scripts to find their checks, reads the list of checks,
and leaves out those that the user did not select. docs/teachers.md describes the file's keys.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property, partial
from pathlib import Path

from lab.check import kinds
from lab.check.courses import BuildRecipe, quirks_of, recipe_of
from lab.check.definition import Check, Course, checks_in
from lab.check.engine.kind import AssignmentKind
from lab.check.kinds import BUILT_IN_CHECKS, switch
from lab.check.kinds import routing as routing_kind
from lab.check.kinds.ipv4 import tables
from lab.check.kinds.routing.layout import why_unusable
from lab.check.kinds.routing.rules import RoutingRules
from lab.check.kinds.switch.dialects import DIALECTS, Dialect
from lab.common import user_script, yaml_reader
from lab.common.errors import LabError, suggest
from lab.common.user_files import Location
from lab.common.yaml_reader import YamlValue
from lab.topology import sources, switches
from lab.topology.formats import yaml_writer
from lab.topology.model import IoMethod, NodeKind, Topology
from lab.topology.routing import RoutingMode
from router.rip.entry import RIP
from router.rip.settings import RipSettings
from router.settings import with_overrides

_FOLDER = Path(__file__).parent / "courses" / "assignments"
_KEYS = (
    "description",
    "topology",
    "table",
    "via",
    "rip",
    "switch",
    "routing",
    "optional",
    "scripts",
    "checks",
)


@dataclass(frozen=True)
class AssignmentItem:
    """An AssignmentItem is one check, with the settings that an assignment gives it."""

    check: Check
    points: float
    hidden: bool
    """A hidden check counts, but a student's report shows only whether it passed."""
    part: str
    """This is the heading under which reports add up its points. It may be empty."""
    topology: Topology


@dataclass(frozen=True)
class CheckSelection:
    """A CheckSelection holds the options with which the user adds and leaves out checks."""

    parts: Sequence[str] = ()
    """These are the optional parts to add (`--with`)."""
    without: Sequence[str] = ()
    """These are the parts to leave out (`--without`)."""
    skip: Sequence[str] = ()
    """A check is left out if its name contains one of these patterns (`--skip`)."""


@dataclass(frozen=True)
class Origin:
    """An Origin holds what is needed to load an assignment again, even on another machine."""

    path: Path
    io_method: str | None
    """This is the value of the option `--via`, if the user gave it."""
    selection: CheckSelection
    modules: tuple[Path, ...]
    """These are the modules that the scripts import from their own folders."""
    topologies: Mapping[str, Topology]
    """This maps each topology's name, as the assignment file writes it, to that topology."""
    checks_of_script: Mapping[Path, frozenset[str]]
    """This maps each script to the names of its checks."""
    secret_files: Mapping[Path, str]
    """This maps each file that defines a hidden check to the name of one such check."""

    @property
    def scripts(self) -> tuple[Path, ...]:
        return tuple(self.checks_of_script)


@dataclass(frozen=True)
class Assignment:
    """An Assignment is a loaded assignment file, with only the checks that the user selected."""

    name: str
    table_style: str
    """This says how the route file that a router gets is written. It is the key `table`."""
    items: list[AssignmentItem]
    fingerprint: str
    """This hash covers everything in the assignment that can change whether a check passes.

    The points cannot change that, so the hash leaves them out.
    """
    origin: Origin
    io_method: IoMethod = IoMethod.RAW
    rip: RipSettings | None = None
    """These are the RIP timers that the routers must use, or None if they do not run RIP."""
    description: str = ""
    kind: AssignmentKind = kinds.IPV4
    dialect: Dialect | None = None
    """This is set if the program is a switch. `table_style` is then the dialect's name."""
    routing: RoutingRules | None = None
    """This is set if the program may use any routing protocol."""

    @property
    def device(self) -> str:
        """This is the word for the program, and also the usual name of its file."""
        return "switch" if self.dialect else "router"

    @property
    def recipe(self) -> BuildRecipe | None:
        """This says how the course builds and starts a submission, if it has a way of its own."""
        return recipe_of(self.table_style, self.io_method)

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
    globs = [f"*{word}*" for word in words if word]
    found = [item for item in items if any(fnmatchcase(item.check.name, glob) for glob in globs)]
    if not found:
        visible = (item.check.name for item in items if not item.hidden)
        raise LabError(f"no check matches {pattern!r}; {suggest(pattern, visible)}")
    return found


def built_in_paths() -> dict[str, Path]:
    """Return the file of each built-in assignment, by the assignment's name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def find(source: str) -> Path:
    """Return the file of an assignment, given a built-in name or a path.

    A built-in name is tried first, because a student's folder may hold a program called `nrp`.
    """
    path = built_in_paths().get(source.lower(), Path(source))
    if not path.is_file():
        raise LabError(
            f"{source}: no such file or built-in assignment; {suggest(source, built_in_paths())}"
        )
    return path


def load(
    source: str,
    io_method: str | None = None,
    selection: CheckSelection | None = None,
    topologies: Mapping[str, Topology] | None = None,
) -> Assignment:
    """Read the assignment that has this built-in name or this path.

    `io_method` overrides the file's key `via`. `topologies` holds topologies that have been read
    already, by name, so that their files are not needed.
    """
    path = find(source)
    selection = selection or CheckSelection()
    document = yaml_reader.read(path, _KEYS)
    dialect = _read_dialect(document, io_method)
    for required in ("checks",) if dialect else ("topology", "checks"):
        if required not in document:
            hint = (
                "; an assignment for a switch has 'switch' instead"
                if required == "topology"
                else ""
            )
            raise Location(path).error(f"has no {required!r}{hint}")

    rules = _read_routing_rules(document)
    reader = _AssignmentReader(path, dict(topologies or {}), dialect, rules)
    if "scripts" in document:
        for script in document["scripts"].elements():
            reader.add_script(script)
    table_style = dialect.name if dialect else _read_table_style(document)
    all_items = reader.read_items(document["checks"], document.get("topology"))
    items = _select_items(all_items, document.get("optional"), selection)

    method = dialect.io_method if dialect else IoMethod.RAW
    if "via" in document:
        method = document["via"].parse_with(IoMethod.parse)
    rip = None
    if "rip" in document:
        rip = document["rip"].parse_mapping_with(RipSettings().with_overrides)
    if io_method:
        method = IoMethod.parse(io_method)
    for topology in {item.topology for item in items}:
        _set_routing(topology, rip)

    origin = Origin(
        path=path,
        io_method=io_method,
        selection=selection,
        modules=tuple(reader.modules),
        topologies=reader.topologies,
        checks_of_script=reader.checks_of_script,
        # A hidden check must stay secret even if the selection leaves it out.
        secret_files=_secret_files(all_items),
    )
    return Assignment(
        name=path.stem,
        table_style=table_style,
        items=items,
        fingerprint=reader.fingerprint(items, table_style, method),
        origin=origin,
        io_method=method,
        rip=rip,
        description=document["description"].text() if "description" in document else "",
        kind=switch.KIND if dialect else _choose_kind(table_style, rip, rules),
        dialect=dialect,
        routing=rules,
    )


def _read_dialect(document: Mapping[str, YamlValue], io_method: str | None) -> Dialect | None:
    if "switch" not in document:
        return None
    name = document["switch"].text().lower()
    if name not in DIALECTS:
        raise document["switch"].location.error(
            f"unknown kind of switch {name!r}; {suggest(name, DIALECTS)}"
        )
    for key in ("topology", "table", "via", "rip", "routing"):
        if key in document:
            raise document[key].location.error(f"an assignment for a switch cannot have {key!r}")
    if io_method and IoMethod.parse(io_method) is not DIALECTS[name].io_method:
        raise LabError(
            f"a switch of the kind {name} works only via {DIALECTS[name].io_method.value}"
        )
    return DIALECTS[name]


def _read_routing_rules(document: Mapping[str, YamlValue]) -> RoutingRules | None:
    if "routing" not in document:
        return None
    for key in ("table", "rip", "scripts"):
        if key in document:
            raise document[key].location.error(f"an assignment with `routing` cannot have {key!r}")
    parse = partial(with_overrides, RoutingRules(), protocol="routing")
    return document["routing"].parse_mapping_with(parse)


def _read_table_style(document: Mapping[str, YamlValue]) -> str:
    if "table" not in document:
        return tables.STYLES[0]  # the first style is the default
    style = document["table"].text().lower()
    if style not in tables.STYLES:
        raise document["table"].location.error(
            f"unknown kind of table {style!r}; {suggest(style, tables.STYLES)}"
        )
    return style


def _set_routing(topology: Topology, rip: RipSettings | None) -> None:
    """Let the assignment, and not the topology, decide whether the routers run RIP."""
    if rip:
        topology.settings[RIP.name] = rip
    for router in topology.routers:
        if rip:
            router.chosen_routing = RoutingMode.of(RIP.name)
        elif router.learns_routes:
            router.chosen_routing = None


def _choose_kind(
    table_style: str, rip: RipSettings | None, rules: RoutingRules | None
) -> AssignmentKind:
    if rules:  # The engine is not used, so no traffic is generated for it.
        return replace(kinds.IPV4, traffic_generators=())
    if rip:
        return kinds.RIP
    if table_style == "empty":  # a router that is given no routes must learn them
        return kinds.NRP
    return kinds.IPV4


def _secret_files(items: Sequence[AssignmentItem]) -> dict[Path, str]:
    """Return each teacher's file that defines a hidden check, with the name of one such check."""
    hidden = (item.check for item in items if item.hidden and not item.check.is_built_in)
    return {Path(check.function.__code__.co_filename).resolve(): check.name for check in hidden}


def _select_items(
    items: list[AssignmentItem], optional: YamlValue | None, selection: CheckSelection
) -> list[AssignmentItem]:
    """Return the items that are left after the file's key `optional` and the user's selection."""
    parts = list(dict.fromkeys(item.part for item in items if item.part))
    groups = _optional_groups(optional, parts) if optional else {}
    added_groups = set()
    for word in selection.parts:
        added_groups.update(_find_parts("--with", word, list(groups)))
    left_out = {part for name in groups.keys() - added_groups for part in groups[name]}
    if optional and left_out.issuperset(item.part for item in items):
        raise optional.location.error(
            "every part is optional, so no check is left to run; add a part with --with"
        )
    for word in selection.without:
        left_out.update(_find_parts("--without", word, parts))
    skipped = [item for pattern in selection.skip for item in filter_by_name(items, pattern)]
    selected = [item for item in items if item.part not in left_out and item not in skipped]
    if not selected:
        raise LabError("--without and --skip leave no check to run")
    return selected


def _optional_groups(optional: YamlValue, parts: list[str]) -> dict[str, list[str]]:
    """Return the parts that each name for `--with` adds.

    If the key `optional` is a list, each part is added alone, by its own name. If it is a mapping,
    one name can add several parts.
    """

    def read_parts(value: YamlValue) -> list[str]:
        names = [value] if value.is_text else value.elements()
        for name in names:
            if name.text() not in parts:
                raise name.location.error(
                    f"there is no part {name.text()!r}; {suggest(name.text(), parts)}"
                )
        return [name.text() for name in names]

    if optional.is_mapping:
        return {name.text(): read_parts(value) for name, value in optional.pairs()}
    return {part: [part] for part in read_parts(optional)}


def _find_parts(option: str, word: str, names: list[str]) -> list[str]:
    """Return the names that an option's value selects. One word of a name is enough."""
    found = [name for name in names if word.lower() in (name.lower(), *name.lower().split())]
    if not found:
        what = "optional part" if option == "--with" else "part"
        hint = suggest(word, sorted(names)) if names else f"this assignment has no {what}s"
        raise LabError(f"{option}: there is no {what} {word!r}; {hint}")
    return found


class _AssignmentReader:
    """An _AssignmentReader reads the scripts, the checks and the topologies of one assignment."""

    def __init__(
        self,
        path: Path,
        topologies: dict[str, Topology],
        dialect: Dialect | None,
        rules: RoutingRules | None,
    ) -> None:
        self.checks_of_script: dict[Path, frozenset[str]] = {}
        self.modules: list[Path] = []
        self.topologies = topologies
        self._folder = path.parent
        self._known_checks = dict(switch.CHECKS if dialect else BUILT_IN_CHECKS)
        if rules:
            self._known_checks = routing_kind.CHECKS
        self._dialect, self._rules = dialect, rules
        self._switch_topology = dialect.bench_topology(("switch",)) if dialect else None
        self._scripts_hash = hashlib.sha256()

    def add_script(self, name: YamlValue) -> None:
        """Run a teacher's script, so that the assignment can use the checks in it."""
        path = self._folder / name.text()
        if not path.is_file():
            raise name.location.error(f"there is no file {str(path)!r}")
        script_globals, imported = user_script.run_and_list_imports(path)
        checks = checks_in(script_globals)
        self._known_checks |= checks
        for file in (path, *imported):
            self._scripts_hash.update(hashlib.sha256(file.read_bytes()).digest())
        self.checks_of_script[path.parent.resolve() / path.name] = frozenset(checks)
        self.modules += [file for file in imported if user_script.is_local_module(file, path)]

    def read_items(
        self, checks: YamlValue, default_topology: YamlValue | None
    ) -> list[AssignmentItem]:
        """Return an item for each entry under the key `checks`."""
        items: dict[str, AssignmentItem] = {}
        for name, value in checks.pairs():
            item = self._read_item(name, value, default_topology)
            if item.check.name in items:
                raise name.location.error(f"the check {item.check.name} is given twice")
            items[item.check.name] = item
        if not items:
            raise checks.location.error("`checks` is empty; list at least one check")
        return list(items.values())

    def fingerprint(
        self, items: Sequence[AssignmentItem], table_style: str, io_method: IoMethod
    ) -> str:
        """Return a hash of the scripts, of these settings, and of the checks and topologies."""
        topologies = {item.topology for item in items}
        texts = {topology: yaml_writer.write(topology) for topology in topologies}
        checks = sorted((item.check.name, item.hidden, texts[item.topology]) for item in items)
        digest = self._scripts_hash.copy()
        digest.update(ascii((table_style, io_method.value, checks)).encode())
        if self._rules:
            digest.update(ascii(self._rules).encode())
        return digest.hexdigest()

    def _read_item(
        self, name: YamlValue, value: YamlValue, default_topology: YamlValue | None
    ) -> AssignmentItem:
        check_name = name.text().lower().replace("_", "-")
        if check_name not in self._known_checks:
            raise name.location.error(
                f"unknown check {name.text()!r}; {suggest(check_name, self._known_checks)}"
                if check_name not in routing_kind.CHECKS
                else f"the check {check_name} needs the key `routing` in the assignment"
            )
        is_built_in = self._known_checks[check_name].is_built_in
        if self._dialect and is_built_in and (reason := self._dialect.why_not(check_name)):
            raise name.location.error(
                f"the check {check_name} does not fit a switch of the kind {self._dialect.name}, "
                f"because {reason}"
            )
        if value.is_mapping:
            options = value.mapping(
                ["points", "hidden", "part", *(["topology"] if default_topology else [])]
            )
        else:
            options = {"points": value}
        if "points" not in options:
            raise name.location.error(f"the check {check_name} has no `points`")
        topology = self._switch_topology
        if default_topology:
            topology = self._read_topology(options.get("topology", default_topology))
        assert topology
        return AssignmentItem(
            check=self._known_checks[check_name],
            points=options["points"].number(0, 1e6),
            hidden="hidden" in options and options["hidden"].boolean(),
            part=options["part"].text() if "part" in options else "",
            topology=topology,
        )

    def _read_topology(self, name: YamlValue) -> Topology:
        """Return the topology with this name. A file in the assignment's folder is tried first."""
        if name.text() not in self.topologies:
            file = self._folder / name.text()
            try:
                topology = sources.load(file if file.is_file() else name.text())
            except LabError as error:
                raise name.location.error(str(error)) from None
            if not topology.routers:
                raise name.location.error(f"the topology {topology.name} has no router")
            switches.remove_loops(topology)  # The checks would have to wait for a spanning tree.
            feature = _unsupported_feature(topology)
            if self._rules and not feature:
                feature = why_unusable(topology, self._rules)
            if feature:
                raise name.location.error(f"the topology {topology.name} has {feature}")
            self.topologies[name.text()] = topology
        return self.topologies[name.text()]


def _unsupported_feature(topology: Topology) -> str | None:
    """Describe something in the topology that the checker cannot handle, if there is anything."""
    for node in topology.nodes.values():
        if node.commands or node.startup_script:
            return f"`commands` for {node.name}, but the checker does not run start-up commands"
        if node.ipv6_addresses:
            return f"an IPv6 address on {node.name}, but the checks use only IPv4"
        if node.kind is NodeKind.SWITCH and node.has_driver:
            return f"VLANs, `priority` or `program` on {node.name}, which the checks cannot use"
        if any(interface.vlans for interface in node.interfaces):
            return f"a trunk at {node.name}, but the checks use no VLANs"
        if node.machine:
            return f"`files` or `daemon` for {node.name}, but the checker uses only plain nodes"
        if node.kind is not NodeKind.SWITCH and not all(i.address for i in node.interfaces):
            return (
                f"`address: none` on {node.name}, but the checks need an address on each interface"
            )
        if node in topology.routers and len(node.addresses) > len(node.interfaces):
            return (
                f"more addresses than interfaces on {node.name}, "
                "but the checks need one address on each interface"
            )
    return None
