"""Graphs from files, as networkx graphs."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imreg.errors import InputError
from imreg.files.tables.table import bare, read_table
from imreg.files.text import number, numbers, read_bytes, read_text

if TYPE_CHECKING:
    import networkx as nx

MAX_NODES = 1_000_000
MAX_EDGES = 5_000_000
_SOURCE_NAMES = "source", "from", "src", "node1", "start", "tail", "u", "id1"
_TARGET_NAMES = "target", "to", "dst", "node2", "end", "head", "v", "id2"
_WEIGHT_NAMES = "weight", "w", "length", "distance", "cost", "value"


def require_within_limits(nodes: int, edges: int, name: object = "the graph") -> None:
    if nodes > MAX_NODES or edges > MAX_EDGES:
        raise InputError(
            f"{name} has {nodes:,} nodes and {edges:,} edges, past the limit of {MAX_NODES:,} and {MAX_EDGES:,}"
        )


def read_networkx(path: Path) -> nx.Graph:
    """From GraphML, node-link JSON or an edge list; the content decides which."""
    start = "{" if path.suffix.lower() == ".json" else read_text(path, most=1 << 16).lstrip()[0]
    if start == "<":
        return _graphml(path)
    if start in "{[":
        return _node_link(path)
    return _edge_list(path)


def _graphml(path: Path) -> nx.Graph:
    import networkx as nx

    data = read_bytes(path)
    require_within_limits(data.count(b"<node "), data.count(b"<edge "), path)
    declares_legacy = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)""", data, re.IGNORECASE)
    text = data.lstrip() if declares_legacy else re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path, names_matter=True))
    try:
        graph = nx.parse_graphml(text)
    except Exception as error:  # the XML parser and networkx raise many kinds
        raise InputError(f"{path}: not valid GraphML ({error})") from None
    for kind, members in ("node_default", graph.nodes(data=True)), ("edge_default", graph.edges(data=True)):
        for *_, attributes in members:
            attributes.update(graph.graph.get(kind, {}) | attributes)
    for _, data in graph.nodes(data=True):  # GraphML has no lists, so vectors come as text or as x and y
        if "pos" not in data and "x" in data and "y" in data:
            data["pos"] = data["x"], data["y"]
        for name in "pos", "features":
            if isinstance(data.get(name), str) and re.fullmatch(r"[-+.,;\deE\s()\[\]]*\d[\s)\]]*", data[name]):
                data[name] = numbers(re.sub("[()]", " ", data[name]).replace(",", " "), str(path))
    return graph


def _node_link(path: Path) -> nx.Graph:
    import networkx as nx

    try:
        data: Any = json.loads(read_text(path, names_matter=True))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None
    if not isinstance(data, dict) or "nodes" not in data or not {"links", "edges"} & data.keys():
        raise InputError(f'{path}: node-link JSON must be an object with "nodes", and "edges" or "links"')
    try:
        require_within_limits(len(data["nodes"]), len(data["edges" if "edges" in data else "links"]), path)
        graph = nx.node_link_graph(data | {"multigraph": True}, edges="edges" if "edges" in data else "links")
        declared = nx.node_link_graph(data | {"edges": []}, edges="edges")
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, nx.NetworkXError) as error:
        raise InputError(
            f'{path}: each node needs an "id", and each edge a "source" and a "target" ({error})'
        ) from None
    if unknown := [node for node in graph if node not in declared]:
        raise InputError(f'{path}: a link names the node {unknown[0]!r}, which is not among the "nodes"')
    simple = nx.DiGraph(graph) if graph.is_directed() else nx.Graph(graph)
    return simple if simple.number_of_edges() == graph.number_of_edges() else graph


def _without_dictionaries(text: str) -> str:
    """networkx ends each line with the edge's attributes, as in `a b {'weight': 0.2}`. Only the weight is kept."""

    def weight(attributes: re.Match[str]) -> str:
        found = re.search(r"""['"]weight['"]+\s*:\s*(?:(?:np|numpy)\.\w+\()?([^,})]*)""", attributes[2])
        return f"{attributes[1]}{found[1].strip()}" if found else ""

    if "{" not in text:
        return text
    return re.sub(r"""([ \t,;|])"?(\{(?:['"].*:.*)?\})"?[ \t]*$""", weight, text, flags=re.MULTILINE)


def _edge_list(path: Path) -> nx.Graph:
    import networkx as nx

    def is_header(row: list[str]) -> bool:
        names = {bare(cell) for cell in row}
        if names & set(_SOURCE_NAMES[:-2]) and names & set(_TARGET_NAMES[:-2]):
            return True
        names_a_weight = len(row) > 2 and not names.isdisjoint(_WEIGHT_NAMES)
        return names_a_weight and all(number(cell) is None for cell in row)

    table = read_table(path, is_header, MAX_EDGES, names_matter=True, rewrite=_without_dictionaries)
    if table.has_index and table.column(*_SOURCE_NAMES) != 0:
        headers = [row[1:] for row in table.headers]
        rows = [(line, row[1:]) for line, row in table.rows]
        table = replace(table, headers=headers, rows=rows, places=table.places[1:], has_index=False)
    rows = table.rows
    width = len(table.rows[0][1])
    if not table.headers and len(rows) > 1 and all(number(cell) is None for cell in rows[0][1]):
        below = [cell for _, row in rows[1:] for cell in (row if width == 2 else row[2:])]
        if all(number(cell) is not None for cell in below):  # words above numbers are a header, whatever they say
            table = replace(table, headers=[rows[0][1]], rows=rows[1:])
    source, target = table.column(*_SOURCE_NAMES), table.column(*_TARGET_NAMES)
    weight = table.column(*_WEIGHT_NAMES)
    if source is None or target is None:
        if width > 3:
            raise InputError(f"{path}: {width} columns, and no header that says which are source, target and weight")
        if weight is not None and width < 3:
            raise InputError(f"{path}: an edge needs a source and a target, but one of those columns is empty")
        source, target = (column for column in range(width) if column != (2 if weight is None else weight))
    if weight is None and width == 3 and (not table.headers or number(rows[-1][1][2]) is not None):
        weight = 2 if {source, target} == {0, 1} else None
    require_within_limits(len({row[end] for _, row in table.rows for end in (source, target)}), len(table.rows), path)
    weights = [None] * len(table.rows) if weight is None else table.numbers(weight)
    graph = nx.Graph()
    for (line, row), value in zip(table.rows, weights, strict=True):
        ends = row[source], row[target]
        if not all(ends):
            raise InputError(f"{path}, line {line}: an edge needs two nodes")
        if graph.has_edge(*ends) and graph.edges[ends]["weight"] != value:
            raise InputError(
                f"{path}, line {line}: the edge {ends[0]} to {ends[1]} is listed again with another weight; "
                "an edge list is undirected, so use GraphML or JSON for a directed graph"
            )
        graph.add_edge(*ends, weight=value)
    return graph
