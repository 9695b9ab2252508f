"""An assignment file: a topology, and checks with their points."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lab import document, script
from lab.check.definition import Check, checks_in
from lab.check.kinds import BUILT_IN
from lab.check.kinds.ipv4 import tables
from lab.document import Place, Value
from lab.errors import LabError, suggest
from lab.topology import sources
from lab.topology.formats import yaml_writer
from lab.topology.model import Kind, Routing, Topology, Via
from router.rip.settings import Settings as RipSettings

_FOLDER = Path(__file__).parent / "courses" / "assignments"
_KEYS = ("description", "topology", "table", "via", "rip", "optional", "scripts", "checks")


@dataclass(frozen=True)
class Item:
    check: Check
    points: float
    hidden: bool
    part: str
    topology: Topology


@dataclass(frozen=True)
class Origin:
    """What it takes to load an assignment again, elsewhere."""

    path: Path
    via: str | None
    parts: tuple[str, ...]
    scripts: tuple[Path, ...]
    modules: tuple[Path, ...]
    """Those in a script's folder that it imports."""
    topologies: Mapping[str, Topology]
    """By the names that the file gives."""


@dataclass(frozen=True)
class Assignment:
    name: str
    table: str
    items: list[Item]
    fingerprint: str
    """Changes with all that can change a verdict. The points cannot."""
    origin: Origin
    via: Via = Via.RAW
    rip: RipSettings | None = None
    """If its routers are to speak RIP, the timers that they were told to use."""
    description: str = ""

    @property
    def max_score(self) -> float:
        return sum(item.points for item in self.items)


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def find(source: str) -> Path:
    """A built-in name comes first: a student's folder may well hold a program called nrp."""
    path = built_in().get(source.lower(), Path(source))
    if not path.is_file():
        raise LabError(
            f"{source}: no such file or built-in assignment; {suggest(source, built_in())}"
        )
    return path


def load(
    source: str,
    via: str | None = None,
    parts: Sequence[str] = (),
    topologies: Mapping[str, Topology] | None = None,
) -> Assignment:
    """`via` takes the place of the file's, `parts` names optional ones to switch on, and
    `topologies` are those that have been read already."""
    path = find(source)
    top = document.read(path, _KEYS)
    for required in ("topology", "checks"):
        if required not in top:
            raise Place(path).error(f"has no {required!r}")
    reader = _Reader(path, dict(topologies or {}))
    for name in top["scripts"].items() if "scripts" in top else []:
        reader.add_script(name)
    table = top["table"].text().lower() if "table" in top else tables.STYLES[0]
    if table not in tables.STYLES:
        raise top["table"].place.error(
            f"unknown kind of table {table!r}; {suggest(table, tables.STYLES)}"
        )
    items: dict[str, Item] = {}
    for name, options in top["checks"].pairs():
        item = reader.item(name, options, top["topology"])
        if items.setdefault(item.check.name, item) is not item:
            raise name.place.error(f"the check {item.check.name} is given twice")
    if not items:
        raise top["checks"].place.error("lists no checks")
    left_out = _left_out(top.get("optional"), parts, [item.part for item in items.values()])
    chosen = [item for item in items.values() if item.part not in left_out]
    if not chosen:
        raise top["optional"].place.error("leaves no check; switch a part on with --with")
    own_via = top["via"].parsed(Via.parse) if "via" in top else Via.RAW
    rip = top["rip"].settings(RipSettings().changed) if "rip" in top else None
    used = {item.topology for item in chosen}
    for topology in used:
        topology.rip = rip or topology.rip
        for router in topology.routers:
            own = None if router.speaks_rip else router.chosen_routing
            router.chosen_routing = Routing.RIP if rip else own
    used_via = Via.parse(via) if via else own_via
    texts = {topology: yaml_writer.write(topology) for topology in used}
    checks = sorted((item.check.name, item.hidden, texts[item.topology]) for item in chosen)
    reader.digest.update(ascii((table, used_via.value, checks)).encode())
    origin = Origin(
        path, via, tuple(parts), tuple(reader.scripts), tuple(reader.modules), reader.topologies
    )
    description = top["description"].text() if "description" in top else ""
    fingerprint = reader.digest.hexdigest()
    return Assignment(path.stem, table, chosen, fingerprint, origin, used_via, rip, description)


def _left_out(optional: Value | None, wanted: Sequence[str], parts: list[str]) -> set[str]:
    """Any word of an optional part's name is enough to switch it on."""
    names = set()
    for name in ([optional] if optional.is_text else optional.items()) if optional else []:
        if name.text() not in parts:
            raise name.place.error(
                f"there is no part {name.text()!r}; {suggest(name.text(), parts)}"
            )
        names.add(name.text())
    left_out = set(names)
    for word in wanted:
        found = {name for name in names if word.lower() in (name.lower(), *name.lower().split())}
        if not found:
            known = suggest(word, sorted(names)) if names else "the assignment has none"
            raise LabError(f"--with: there is no optional part {word!r}; {known}")
        left_out -= found
    return left_out


class _Reader:
    def __init__(self, path: Path, topologies: dict[str, Topology]) -> None:
        self.digest = hashlib.sha256()
        self.scripts: list[Path] = []
        self.modules: list[Path] = []
        self._folder = path.parent
        self._checks = dict(BUILT_IN)
        self.topologies = topologies

    def add_script(self, name: Value) -> None:
        path = self._folder / name.text()
        if not path.is_file():
            raise name.place.error(f"there is no file {str(path)!r}")
        names, imported = script.run_and_list_imports(path)
        self._checks |= checks_in(names)
        for file in (path, *imported):
            self.digest.update(hashlib.sha256(file.read_bytes()).digest())
        self.scripts.append(path.parent.resolve() / path.name)
        self.modules += [file for file in imported if script.is_beside(file, path)]

    def item(self, name: Value, value: Value, default_topology: Value) -> Item:
        key = name.text().lower().replace("_", "-")
        if key not in self._checks:
            raise name.place.error(f"unknown check {name.text()!r}; {suggest(key, self._checks)}")
        options = (
            value.keys(["points", "hidden", "part", "topology"])
            if value.is_mapping
            else {"points": value}
        )
        if "points" not in options:
            raise name.place.error(f"{key} has no points")
        return Item(
            self._checks[key],
            options["points"].number(0, 1e6),
            "hidden" in options and options["hidden"].flag(),
            options["part"].text() if "part" in options else "",
            self._topology(options.get("topology", default_topology)),
        )

    def _topology(self, name: Value) -> Topology:
        if name.text() not in self.topologies:
            beside = self._folder / name.text()
            try:
                topology = sources.load(beside if beside.is_file() else name.text())
            except LabError as error:
                raise name.place.error(str(error)) from None
            if not topology.routers:
                raise name.place.error(f"the topology {topology.name} has no router")
            if extra := _beyond_the_checks(topology):
                raise name.place.error(f"the topology {topology.name} has {extra}")
            self.topologies[name.text()] = topology
        return self.topologies[name.text()]


def _beyond_the_checks(topology: Topology) -> str | None:
    for node in topology.nodes.values():
        if node.commands:
            return f"`commands` for {node.name}, and the checker runs none"
        if node.kind is Kind.ROUTER and len(node.addresses) > len(node.interfaces):
            return f"more addresses than interfaces on {node.name}, and the checks expect one each"
    return None
