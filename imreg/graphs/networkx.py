"""Conversion between networkx graphs and `Graph`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence, Set
from typing import TYPE_CHECKING, Any

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.graphs import require_within_limits

if TYPE_CHECKING:
    import networkx as nx

    from imreg.graphs.graph import Graph


def fields_of(graph: nx.Graph) -> dict[str, Any]:
    """The keyword arguments that make a `Graph` of a networkx graph."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"expected a networkx graph, not {type(graph).__name__}")
    if graph.is_multigraph():
        raise InputError("a multigraph cannot be matched; merge its parallel edges first, as networkx.Graph(g) does")
    require_within_limits(len(graph), graph.number_of_edges())
    names = tuple(graph)
    index = {name: i for i, name in enumerate(names)}
    edges = list(graph.edges(data="weight"))
    positions = _numbers(list(graph.nodes(data="pos")), "node", "pos")
    if positions is not None and positions.shape[1:] != (2,):
        raise InputError('each node\'s "pos" must be two numbers, x and y')
    return {
        "node_count": len(names),
        "edges": np.array([(index[first], index[second]) for first, second, _ in edges]),
        "weights": _numbers([((first, second), weight) for first, second, weight in edges], "edge", "weight"),
        "positions": positions,
        "features": _features(list(graph.nodes(data="features"))),
        "directed": graph.is_directed(),
        "names": names,
    }


def to_networkx(graph: Graph) -> nx.Graph:
    import networkx as nx

    names = range(len(graph)) if graph.names is None else graph.names
    edges = [(names[first], names[second]) for first, second in graph.edges.tolist()]
    result = nx.DiGraph() if graph.directed else nx.Graph()
    result.add_nodes_from(names)
    result.add_edges_from(edges)
    if graph.weights is not None:
        nx.set_edge_attributes(result, dict(zip(edges, graph.weights.tolist(), strict=True)), "weight")
    if graph.positions is not None:
        nx.set_node_attributes(result, dict(zip(names, map(tuple, graph.positions.tolist()), strict=True)), "pos")
    if graph.features is not None:
        nx.set_node_attributes(result, dict(zip(names, graph.features, strict=True)), "features")
    return result


def _given(items: Sequence[tuple[Any, Any]], part: str, attribute: str) -> bool:
    """Whether the attribute is in use. It must be on every node or edge, or on none."""
    lacking = [owner for owner, value in items if value is None]
    if 0 < len(lacking) < len(items):
        raise InputError(f'{part} {lacking[0]!r} has no "{attribute}", though others have')
    return len(lacking) < len(items)


def _numbers(items: Sequence[tuple[Any, Any]], part: str, attribute: str) -> Array | None:
    if not _given(items, part, attribute):
        return None
    try:
        values = np.array([value for _, value in items], dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'each {part}\'s "{attribute}" must be a number, or as many numbers as the others') from None
    if values.ndim > 2 or not values.size:
        raise InputError(f'each {part}\'s "{attribute}" must be a number or a flat list of numbers')
    usable = (np.abs(values.reshape(len(items), -1)) < 1e100).all(axis=1)  # false for NaN too
    if not usable.all():
        owner, value = items[int(usable.argmin())]
        raise InputError(f'{part} {owner!r} has the "{attribute}" {value}, which is not a finite number')
    return values


def _features(items: Sequence[tuple[Any, Any]]) -> Array | tuple[frozenset[Hashable], ...] | None:
    """Vectors, or sets; a text label counts as the set that holds it."""
    if items and all(isinstance(value, Set | str) for _, value in items):
        return tuple(frozenset(_members(value)) for _, value in items)
    vectors = _numbers(items, "node", "features")
    return None if vectors is None else vectors.reshape(len(items), -1)


def _members(value: Set[Hashable] | str) -> Iterable[Hashable]:
    return [value] if isinstance(value, str) else value
