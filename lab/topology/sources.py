"""This module finds and loads the topology that the user names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import topologies
from lab.common.errors import LabError, suggest
from lab.common.user_files import MAX_BYTES, read_text
from lab.topology.draft import Draft
from lab.topology.formats import cs640, generators, kathara, node_files, other_tools, yaml_file
from lab.topology.model import Node, Topology
from lab.topology.plan import plan


def built_in_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(topologies.__file__).parent.glob("*.yaml"))}


def load(
    source: str | os.PathLike[str], hosts: bool | None = None, arguments: Sequence[str] = ()
) -> Topology:
    """Load a file, a built-in topology, `zoo:NAME` or a generated network such as `ring:20`.

    `hosts` says whether each router of an imported or generated network gets a host.
    `arguments` are passed to a Mininet script.
    """
    source = os.fspath(source)
    if (
        os.path.isfile(source)
        and source.lower() not in built_in_paths()
        and _is_script(Path(source))
    ):
        from lab.topology.formats import script

        _refuse_hosts(source, hosts)
        return plan(script.read(Path(source), arguments))
    if arguments:
        raise LabError(f"only a Mininet script takes arguments, such as {arguments[0]!r}")
    topology = plan(_read(source, hosts))
    if topology.main_file and not is_kathara_lab(topology):
        node_files.add(topology, Path(topology.main_file).parent)
    return topology


def is_kathara_lab(topology: Topology) -> bool:
    return Path(topology.main_file or "").name == kathara.CONF_NAME


def file_name(topology: Topology, node: Node) -> str:
    """Return the name of a node's folder in a lab's folder. Its script has that name too."""
    return node.name if is_kathara_lab(topology) else node.hostname


def _is_script(path: Path) -> bool:
    """Return whether the file is Python. A file with no suffix must say so in a `#!` line."""
    if path.suffix:
        return path.name.lower().removesuffix(".gz").endswith(".py")
    with path.open("rb") as file:
        return bool(re.match(rb"#!.*python", file.readline(200)))


def _read(source: str, hosts: bool | None) -> Draft:
    """Choose the reader for any source that is not a script, and return its draft.

    networkx is slow to import, so the readers that use it are imported only when they are needed.
    """
    # A built-in name wins over a file with the same name. The user can write ./NAME for the file.
    path = built_in_paths().get(source.lower(), Path(source))
    scheme, colon, rest = source.partition(":")
    if not os.path.exists(path):
        if colon and scheme.lower() in generators.USAGE:
            return generators.generate(scheme.lower(), rest).to_draft(hosts)
        if colon and scheme.lower() == "zoo":
            from lab.topology.formats.graph_file import read_zoo

            return read_zoo(rest, hosts)
        if path.suffix or "/" in source:
            raise LabError(f"{source}: no such file")
        hint = suggest(source, built_in_paths())
        raise LabError(f"{source}: no such file or built-in topology; {hint}")
    if path.name == kathara.CONF_NAME or os.path.exists(path / kathara.CONF_NAME):
        _refuse_hosts(source, hosts)
        return kathara.read(path if path.is_dir() else path.parent)
    if path.is_dir():
        if not (path / node_files.YAML_NAME).exists():
            raise other_tools.unsupported_format_error(path) or LabError(
                f"{source} is a folder with no {kathara.CONF_NAME} and no {node_files.YAML_NAME}"
            )
        path /= node_files.YAML_NAME
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".graphml", ".xml", ".gml"):
        from lab.topology.formats.graph_file import read_gml, read_graphml

        return read_gml(path, hosts) if suffix == ".gml" else read_graphml(path, hosts)
    _refuse_hosts(source, hosts)
    if suffix == ".topo" and not _is_yaml(path):
        return cs640.read(path)
    try:
        return yaml_file.read(path)
    except LabError:
        # If the file belongs to another emulator, saying so helps more than an error about YAML.
        if format_error := other_tools.unsupported_format_error(path):
            raise format_error from None
        raise


def _is_yaml(path: Path) -> bool:
    """Return whether the file has the key `links`. The lab's own format may have any suffix."""
    return bool(re.search(r"(?im)^[^#\n]*\blinks\W*:", read_text(path, MAX_BYTES)))


def _refuse_hosts(source: str, hosts: bool | None) -> None:
    """Refuse --hosts and --no-hosts for a format that lists its hosts itself."""
    if hosts is not None:
        raise LabError(
            f"{source} names its own hosts; --hosts and --no-hosts are for imported and "
            "generated networks"
        )
