"""Published graphs: GraphML and GML as the Internet Topology Zoo has them, and topohub."""

import contextlib
import re
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from lab.document import Place, read_text
from lab.errors import LabError, suggest
from lab.text import count
from lab.topology.draft import Draft
from lab.topology.formats.backbone import Backbone
from router.textfile import NOT_UTF8, UNDECODABLE, read_bytes

MAX_BYTES = 8 << 20


def read_graphml(path: Path, hosts: bool | None) -> Draft:
    text = read_text(path, MAX_BYTES).lstrip()
    declared = re.match(r"<\?xml[^>]*encoding=.([\w-]+)", text)
    if declared and UNDECODABLE in text:
        with contextlib.suppress(LookupError):
            text = read_bytes(path, MAX_BYTES).decode(declared[1], "replace").lstrip()
    if (at := text.find("<!ENTITY")) >= 0:
        raise _place(path, text, at).error("XML entities are not accepted")
    with _explained(path, "GraphML"):
        graph = nx.parse_graphml(text, force_multigraph=True)
    return _draft(graph, path.stem, path, text, hosts)


def read_gml(path: Path, hosts: bool | None) -> Draft:
    text = read_text(path, MAX_BYTES)
    # The Zoo's files have parallel links without saying so, and labels that repeat.
    text = re.sub(r"^[ \t]*multigraph[ \t]+\d", "", text, flags=re.MULTILINE)
    text = re.sub(r"\bgraph(\s*)\[", r"graph\1[ multigraph 1 ", text, count=1)
    with _explained(path, "GML"):
        graph = nx.parse_gml([line.rstrip() for line in text.split("\n")], label="id")
    return _draft(graph, path.stem, path, text, hosts)


def zoo_names() -> list[str]:
    try:
        folder = resources.files("topohub") / "data" / "topozoo"
    except ImportError:
        raise LabError("zoo:NAME needs the topohub package; run `pip install topohub`") from None
    return sorted(
        file.name.removesuffix(".json") for file in folder.iterdir() if file.name.endswith(".json")
    )


def read_zoo(name: str, hosts: bool | None) -> Draft:
    known = {known.lower(): known for known in zoo_names()}
    if name.lower() not in known:
        raise LabError(
            f"the Topology Zoo has no network {name!r}; "
            f"{suggest(name.capitalize(), known.values())}"
        )
    import topohub

    name = known[name.lower()]
    graph = nx.node_link_graph(topohub.get(f"topozoo/{name}"), edges="edges")
    return _draft(graph, name, f"zoo:{name}", "", hosts)


@contextlib.contextmanager
def _explained(path: Path, form: str) -> Iterator[None]:
    try:
        yield
    except ParseError as error:
        raise Place(path, error.position[0]).error(
            f"not valid XML: {error.msg.partition(':')[0]}"
        ) from None
    except RecursionError:
        raise Place(path).error("is nested too deeply") from None
    except (nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError) as error:
        at = re.search(r" at \((\d+), \d+\)", str(error))
        cause = str(error).replace(at[0], "") if at else str(error)
        raise Place(path, int(at[1]) if at else None).error(
            f"not valid {form}: {cause[:200]}"
        ) from None


def _draft(graph: Any, name: str, source: object, text: str, hosts: bool | None) -> Draft:
    index = {node: number for number, node in enumerate(graph)}
    # Sorted, so that the same network gets the same addresses from any format.
    edges = sorted((min(index[a], index[b]), max(index[a], index[b])) for a, b in graph.edges())
    backbone = Backbone(name, Place(source), [], edges)
    for node, given in graph.nodes(data=True):
        data = {str(key).lower(): value for key, value in given.items()}
        label = str(data.get("label") or data.get("name") or node).strip()
        if UNDECODABLE in label:
            raise _place(source, text, text.find(label)).error(NOT_UTF8)
        backbone.labels.append(label)
        with contextlib.suppress(KeyError, TypeError, ValueError):
            x, y = map(float, data.get("pos") or (data["longitude"], data["latitude"]))
            if abs(x) <= 180 and abs(y) <= 90:
                backbone.positions[index[node]] = (x, y)
    draft = backbone.draft(hosts)
    parts = nx.number_connected_components(nx.Graph([(a, b) for a, b in edges if a != b]))
    if parts > 1:
        draft.notes.append(f"the network is in {count(parts, 'part')} that cannot reach each other")
    return draft


def _place(source: object, text: str, at: int) -> Place:
    return Place(source, text.count("\n", 0, at) + 1 if at >= 0 else None)
