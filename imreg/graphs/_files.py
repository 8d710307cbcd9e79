"""Point lists and graphs from files."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError
from imreg.files._text import number, numbers, read_bytes, read_table, read_text
from imreg.graphs._graph import Graph
from imreg.graphs._networkx import MAX_EDGES, as_graph

if TYPE_CHECKING:
    import networkx as nx

_X_NAMES = "x", "xcentroid", "ximage", "xpos", "xpx", "xcoord", "col", "column", "u"
_Y_NAMES = "y", "ycentroid", "yimage", "ypos", "ypx", "ycoord", "row", "v"
_SOURCE_NAMES = "source", "from", "src", "node1", "start", "tail", "u", "id1"
_TARGET_NAMES = "target", "to", "dst", "node2", "end", "head", "v", "id2"
_WEIGHT_NAMES = "weight", "w", "length", "distance", "cost", "value"


def read_points(path: Path, limit: int) -> Array:
    """(n, 2) points from a table of two columns, or of more with x and y named in its header."""
    table = read_table(path, lambda row: all(number(cell) is None for cell in row), limit)
    x, y = table.column(*_X_NAMES), table.column(*_Y_NAMES)
    if x is None or y is None:
        if len(table.rows[0][1]) != 2:
            line, count = max((sum(map(bool, row)), -line) for line, row in table.rows)[::-1]
            raise InputError(f"{path}, line {-line}: {count} columns, and no header that says which are x and y")
        x, y = 0, 1
    return np.column_stack([table.numbers(x), table.numbers(y)])


def read_graph(path: Path) -> Graph:
    """A graph from GraphML, node-link JSON or an edge list; the content decides which."""
    start = "{" if path.suffix.lower() == ".json" else read_text(path, most=1 << 16).lstrip()[0]
    reader = _graphml if start == "<" else _node_link if start in "{[" else _edge_list
    return as_graph(reader(path), str(path))


def _graphml(path: Path) -> nx.Graph:
    import networkx as nx

    data = read_bytes(path)
    declares_legacy = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)""", data, re.IGNORECASE)
    text = data.lstrip() if declares_legacy else re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path, names_matter=True))
    try:
        graph = nx.parse_graphml(text)
    except Exception as error:  # the XML parser and networkx raise many kinds
        raise InputError(f"{path}: not valid GraphML ({error})") from None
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
        graph = nx.node_link_graph(data | {"multigraph": True}, edges="edges" if "edges" in data else "links")
    except (KeyError, TypeError, AttributeError, ValueError, nx.NetworkXError) as error:
        raise InputError(
            f'{path}: each node needs an "id", and each edge a "source" and a "target" ({error})'
        ) from None
    simple = nx.DiGraph(graph) if graph.is_directed() else nx.Graph(graph)
    return simple if simple.number_of_edges() == graph.number_of_edges() else graph


def _edge_list(path: Path) -> nx.Graph:
    import networkx as nx

    def is_header(row: list[str]) -> bool:
        names = {re.sub(r"[\W_]", "", cell.lower()) for cell in row}
        return bool(names & set(_SOURCE_NAMES[:-2]) and names & set(_TARGET_NAMES[:-2])) or (
            bool(names & set(_WEIGHT_NAMES)) and len(row) > 2 and all(number(cell) is None for cell in row)
        )

    table = read_table(path, is_header, MAX_EDGES, names_matter=True)
    rows, width = table.rows, len(table.rows[0][1])
    if table.header is None and len(rows) > 1 and all(number(cell) is None for cell in rows[0][1]):
        below = [cell for _, row in rows[1:] for cell in (row if width == 2 else row[2:])]
        if all(number(cell) is not None for cell in below):  # words above numbers are a header, whatever they say
            table = type(table)(path, [cell.lower() for cell in rows[0][1]], rows[1:])
    source, target = table.column(*_SOURCE_NAMES), table.column(*_TARGET_NAMES)
    weight = table.column(*_WEIGHT_NAMES)
    if source is None or target is None:
        if width > 3:
            raise InputError(f"{path}: {width} columns, and no header that says which are source, target and weight")
        if weight is not None and width < 3:
            raise InputError(f"{path}: an edge needs a source and a target, but one of those columns is empty")
        source, target = (column for column in range(width) if column != (2 if weight is None else weight))
    if weight is None and width == 3 and (table.header is None or number(rows[-1][1][2]) is not None):
        weight = 2 if {source, target} == {0, 1} else None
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
