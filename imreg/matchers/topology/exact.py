"""Exhaustive search for an exact embedding, for graphs whose edges all look alike, so that a beam's hypotheses tie."""

from collections.abc import Hashable

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import entry_weights
from imreg.graphs.graph import Graph, adjacency_of, components, derived
from imreg.matchers.topology.units import growth_order
from imreg.native.embedding import Embedding, LabelledGraph, search_embedding

BUDGET = 100_000_000  # the most visits to nodes and edges that one search may make


def embedding(query: Graph, target: Graph, is_induced: bool) -> Embedding:
    """A mapping that keeps every arc, loop and feature; if `is_induced`, the images have no further arcs among them."""
    our_labels, their_labels = _labels(query, target)
    rivals = np.bincount(their_labels, minlength=our_labels.max() + 1)[our_labels]
    if len(query) > len(target) or not rivals.all():
        return Embedding(None)
    is_directed = query.directed or target.directed
    ours = LabelledGraph(*derived(query, _arrays, is_directed), our_labels)
    theirs = LabelledGraph(*derived(target, _arrays, is_directed), their_labels)
    return search_embedding(ours, theirs, _search_order(query, rivals), is_induced, BUDGET)


def _search_order(query: Graph, rivals: Array) -> Array:
    """Each component grows from the node whose label has the fewest `rivals` in the target, and then the most edges."""
    adjacency = adjacency_of(query)
    order: list[int] = []
    for members in components(query):
        first = int(members[np.lexsort((-adjacency.degrees[members], rivals[members]))[0]])
        if len(members) == 1:
            order.append(first)
        else:
            order += growth_order(adjacency, [first], np.isin(np.arange(len(query)), members), members[:0])
    return np.array(order, np.int64)


def _arrays(graph: Graph, is_directed: bool) -> tuple[Array, Array, Array, Array]:
    """The adjacency, a bit for each direction in which an entry has an arc, and which nodes have a loop."""
    adjacency = adjacency_of(graph)
    runs = np.isfinite(entry_weights(graph, is_directed, False))
    loops = np.isin(np.arange(len(graph)), graph.edges[graph.edges[:, 0] == graph.edges[:, 1]])
    return adjacency.starts, adjacency.nodes, runs @ 2 ** np.arange(runs.shape[1]), loops


def _labels(query: Graph, target: Graph) -> tuple[Array, Array]:
    """One number for each distinct feature; all the same unless both graphs have features."""
    if query.features is None or target.features is None:
        return np.zeros(len(query), np.int64), np.zeros(len(target), np.int64)
    numbers, theirs = derived(target, _numbered)
    return np.array([numbers.get(key, len(numbers)) for key in _keys(query)], np.int64), theirs


def _numbered(graph: Graph) -> tuple[dict[Hashable, int], Array]:
    numbers: dict[Hashable, int] = {}
    return numbers, np.array([numbers.setdefault(key, len(numbers)) for key in _keys(graph)], np.int64)


def _keys(graph: Graph) -> list[Hashable]:
    assert graph.features is not None
    if isinstance(graph.features, np.ndarray):
        return [tuple(vector) for vector in graph.features.tolist()]
    return [frozenset(members) for members in graph.features]
