"""This module reads published graphs, such as those of the Internet Topology Zoo.

A graph comes from a GraphML file, from a GML file, or from the package topohub.
"""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator
from importlib import resources
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

import networkx as nx

from lab.common.errors import LabError, suggest
from lab.common.text import format_count
from lab.common.user_files import Location, read_text
from lab.topology.draft import Draft
from lab.topology.formats.backbone import Backbone
from router.textfile import NOT_UTF8, UNDECODABLE, read_bytes

MAX_BYTES = 8 << 20
_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"
_DIRECTED_EDGES_NOTE = (
    "left out the directions of edges: each edge is a link that works in both directions"
)


def read_graphml(path: Path, hosts: bool | None) -> Draft:
    text = read_text(path, MAX_BYTES).lstrip()
    # If the file is not UTF-8, read it again in the encoding that its XML declaration names.
    declared = re.match(r"<\?xml[^>]*encoding=.([\w-]+)", text)
    if declared and UNDECODABLE in text:
        with contextlib.suppress(LookupError):
            text = read_bytes(path, MAX_BYTES).decode(declared[1], "replace").lstrip()
    # An entity is a macro of XML. Nested entities can expand a small file until memory runs out.
    if (offset := text.find("<!ENTITY")) >= 0:
        raise _location_at(path, text, offset).error("XML entities are not accepted")
    with _parse_errors_explained(path, "GraphML"):
        root = fromstring(text)
        notes = _flatten(root)
        graph = nx.parse_graphml(tostring(root, "unicode"), force_multigraph=True)
    draft = _to_draft(graph, path.stem, path, text, hosts)
    draft.notes += notes
    return draft


def _flatten(root: Element) -> list[str]:
    """Change the XML into one undirected graph with no nested graphs, and return notes about that.

    networkx reads only such a graph completely.
    """
    for element in root.iter():
        if not element.tag.startswith("{"):  # The tag has no XML namespace.
            element.tag = _GRAPHML + element.tag
    for key in root.findall(f"{_GRAPHML}key"):  # Give each key a default name and type.
        key.attrib = {"attr.name": key.get("id", ""), "attr.type": "string", **key.attrib}
    if root.find(f"{_GRAPHML}graph") is None:
        raise ValueError("it has no graph")
    first, *others = root.findall(f"{_GRAPHML}graph")
    parts = {kind: [*first.iter(_GRAPHML + kind)] for kind in ("node", "edge", "hyperedge")}
    ids = Counter(node.get("id") for node in parts["node"])
    if repeated := [name for name, times in ids.items() if times > 1]:
        raise ValueError(f"several nodes have the id {repeated[0]!r}")
    has_directions = any(e.get("directed") == "true" for e in parts["edge"]) or any(
        graph.get("edgedefault") == "directed" for graph in first.iter(f"{_GRAPHML}graph")
    )
    for node in parts["node"]:
        node.attrib = {"id": node.attrib["id"]}
    for number, edge in enumerate(parts["edge"]):
        edge.attrib = {"id": str(number), **{end: edge.attrib[end] for end in ("source", "target")}}
    # Put every node and edge directly into the first graph. Each keeps only its `data` children.
    first.clear()
    for element in chain(*parts.values()):
        element[:] = element.findall(f"{_GRAPHML}data")
        first.append(element)
    notes = []
    if others:
        notes.append(f"left out {format_count(len(others), 'graph')} after the first")
    if has_directions:
        notes.append(_DIRECTED_EDGES_NOTE)
    return notes


def read_gml(path: Path, hosts: bool | None) -> Draft:
    # Remove the comments. Each pattern here matches quoted strings too, so that it can skip them.
    text = re.sub(r'("[^"]*")|#.*', lambda match: match[1] or "", read_text(path, MAX_BYTES))
    # The Zoo's files have parallel links but do not declare a multigraph, so that is added here.
    # Their labels also repeat, so networkx must identify the nodes by `id`.
    text = re.sub(r'("[^"]*")|\bmultigraph[ \t]+\d', lambda match: match[1] or "", text)
    start = re.match(r'(?:"[^"]*"|[^"])*?\bgraph\s*\[', text)
    text = f"{start[0]} multigraph 1 {text[start.end() :]}" if start else text
    with _parse_errors_explained(path, "GML"):
        graph = nx.parse_gml([line.rstrip() for line in text.split("\n")], label="id")
    draft = _to_draft(graph, path.stem, path, text, hosts)
    if graph.is_directed():
        draft.notes.append(_DIRECTED_EDGES_NOTE)
    return draft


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
    return _to_draft(graph, name, f"zoo:{name}", "", hosts)


@contextlib.contextmanager
def _parse_errors_explained(path: Path, format_name: str) -> Iterator[None]:
    """Turn the errors of the XML parser and of networkx into a LabError with the file and line."""
    try:
        yield
    except ParseError as error:
        line, _column = error.position
        raise Location(path, line).error(f"not valid XML: {error.msg.partition(':')[0]}") from None
    except RecursionError:
        raise Location(path).error("the file is nested too deeply") from None
    except (nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError) as error:
        # networkx gives the position only in the text of its error, as " at (LINE, COLUMN)".
        position = re.search(r" at \((\d+), \d+\)", str(error))
        cause = str(error).replace(position[0], "") if position else str(error)
        raise Location(path, int(position[1]) if position else None).error(
            f"not valid {format_name}: {cause[:200]}"
        ) from None


def _to_draft(graph: Any, name: str, source: object, text: str, hosts: bool | None) -> Draft:
    """Turn a networkx graph into a draft. `text` is only used to find the line of an error."""
    index = {node: number for number, node in enumerate(graph)}
    # The edges are sorted, so that a network gets the same addresses in every format.
    edges = sorted((min(index[a], index[b]), max(index[a], index[b])) for a, b in graph.edges())
    backbone = Backbone(name, Location(source), [], edges)
    for node, attributes in graph.nodes(data=True):
        data = {str(key).lower(): value for key, value in attributes.items()}
        label = str(data.get("label") or data.get("name") or node).strip()
        if UNDECODABLE in label:
            raise _location_at(source, text, text.find(label)).error(NOT_UTF8)
        backbone.labels.append(label)
        with contextlib.suppress(KeyError, TypeError, ValueError):
            # topohub has the attribute `pos`. The Zoo's own files have two separate attributes.
            position = data.get("pos") or (data["longitude"], data["latitude"])
            longitude, latitude = map(float, position)
            if abs(longitude) <= 180 and abs(latitude) <= 90:
                backbone.positions[index[node]] = (longitude, latitude)
    draft = backbone.to_draft(hosts)
    parts = nx.number_connected_components(nx.Graph([(a, b) for a, b in edges if a != b]))
    if parts > 1:
        draft.notes.append(
            f"the network is in {format_count(parts, 'part')} that cannot reach each other"
        )
    return draft


def _location_at(source: object, text: str, offset: int) -> Location:
    """Return the location of an offset in the text. A negative offset gives no line."""
    return Location(source, text.count("\n", 0, offset) + 1 if offset >= 0 else None)
