"""A `Graph` from a file, or from whichever kind of graph the user gave."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from imreg.errors import InputError
from imreg.files.graphs import read_networkx
from imreg.graphs.graph import Graph

if TYPE_CHECKING:
    import networkx as nx


def read_graph(path: Path) -> Graph:
    """A graph from GraphML, node-link JSON or an edge list."""
    return as_graph(read_networkx(path), str(path))


def as_graph(graph: nx.Graph | Graph, role: str) -> Graph:
    """Either kind of graph as a `Graph`; `role` names it in errors."""
    try:
        return graph if isinstance(graph, Graph) else Graph.from_networkx(graph)
    except InputError as error:
        raise InputError(f"{role}: {error}") from None
