"""Finding a topology by whatever the user called it."""

import os
from pathlib import Path

import topologies
from lab.errors import LabError, suggest
from lab.topology.draft import Draft
from lab.topology.formats import shapes, yaml_file
from lab.topology.model import Topology
from lab.topology.plan import plan


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(topologies.__file__).parent.glob("*.yaml"))}


def load(source: str | os.PathLike[str], hosts: bool | None = None) -> Topology:
    """A file, a built-in name, `zoo:NAME` or a shape such as `ring:20`.

    `hosts` says whether the routers of an imported or generated network get a host each.
    """
    return plan(_read(os.fspath(source), hosts))


def _read(source: str, hosts: bool | None) -> Draft:
    # networkx and Mininet are slow to import, so each reader is imported when it is needed.
    path = built_in().get(source.lower(), Path(source))  # a file of that name is ./NAME
    scheme, colon, rest = source.partition(":")
    if not os.path.exists(path):
        if colon and scheme.lower() in shapes.FORMS:
            return shapes.generate(scheme.lower(), rest).draft(hosts)
        if colon and scheme.lower() == "zoo":
            from lab.topology.formats.graph_file import read_zoo

            return read_zoo(rest, hosts)
        hint = f" or built-in topology; {suggest(source, built_in())}"
        raise LabError(f"{source}: no such file{'' if path.suffix or '/' in source else hint}")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".graphml", ".xml", ".gml"):
        from lab.topology.formats.graph_file import read_gml, read_graphml

        return (read_gml if suffix == ".gml" else read_graphml)(path, hosts)
    if hosts is not None:
        raise LabError(
            f"{source} names its own hosts; --hosts and --no-hosts are for imported and "
            "generated networks"
        )
    if suffix == ".py":
        from lab.topology.formats import mininet_script

        return mininet_script.read(path)
    return yaml_file.read(path)
