"""Exhaustive search for an exact embedding, for graphs whose edges all look alike, so that a beam's hypotheses tie."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import entry_weights
from imreg.graphs.graph import Graph, adjacency_of, components, derived
from imreg.matchers.compiled import compiled
from imreg.matchers.topology.units import growth_order

BUDGET = 100_000_000  # the most visits to nodes and edges that one search may make


class Embedding(NamedTuple):
    """Each query node's image, or None. `has_run_out` says whether the budget ran out before the search finished."""

    images: Array | None
    has_run_out: bool = False


def embedding(query: Graph, target: Graph, is_induced: bool) -> Embedding:
    """A mapping that keeps every arc, loop and feature; if `is_induced`, the images have no further arcs among them."""
    our_labels, their_labels = _labels(query, target)
    rivals = np.bincount(their_labels, minlength=our_labels.max() + 1)[our_labels]
    if len(query) > len(target) or not rivals.all():
        return Embedding(None)
    adjacency, order = adjacency_of(query), list[int]()
    for members in components(query):
        first = int(members[np.lexsort((-adjacency.degrees[members], rivals[members]))[0]])
        free = np.isin(np.arange(len(query)), members) if len(members) > 1 else None
        order += [first] if free is None else growth_order(adjacency, [first], free, members[:0])
    is_directed, images = query.directed or target.directed, np.full(len(query), -1)
    ours, theirs = (
        (*derived(graph, _arrays, is_directed), labels)
        for graph, labels in ((query, our_labels), (target, their_labels))
    )
    outcome = search_embedding(np.array(order), ours, theirs, is_induced, BUDGET, images)
    return Embedding(images) if outcome > 0 else Embedding(None, has_run_out=outcome < 0)


@compiled
def search_embedding(
    order: Array, query: tuple[Array, ...], target: tuple[Array, ...], is_induced: bool, budget: int, images: Array
) -> int:
    """Depth first, in `order`. Returns 1 with `images` filled in, 0 if there is no embedding, -1 past the `budget`."""
    our_starts, our_nodes, our_arcs, our_loops, our_labels = query
    starts, nodes, arcs, loops, labels = target
    owners, wanted = np.full(len(labels), -1), np.zeros(len(order), np.int64)
    cursors, depth = np.zeros(len(order), np.int64), 0
    while 0 <= depth < len(order):
        node = order[depth]
        anchor, placed = -1, 0
        if images[node] >= 0:
            owners[images[node]], images[node] = -1, -1
        for entry in range(our_starts[node], our_starts[node + 1]):
            image = images[our_nodes[entry]]
            if image >= 0:
                wanted[our_nodes[entry]], placed = our_arcs[entry], placed + 1
                if anchor < 0 or starts[image + 1] - starts[image] < starts[anchor + 1] - starts[anchor]:
                    anchor = image
        degree = our_starts[node + 1] - our_starts[node]
        choices = len(labels) if anchor < 0 else starts[anchor + 1] - starts[anchor]
        budget -= degree
        while cursors[depth] < choices and images[node] < 0:
            image = cursors[depth] if anchor < 0 else nodes[starts[anchor] + cursors[depth]]
            cursors[depth], budget = cursors[depth] + 1, budget - 1
            if owners[image] >= 0 or labels[image] != our_labels[node] or starts[image + 1] - starts[image] < degree:
                continue
            if our_loops[node] > loops[image] or (is_induced and loops[image] > our_loops[node]):
                continue
            met = 0
            for entry in range(starts[image], starts[image + 1]):
                budget -= 1
                owner = owners[nodes[entry]]
                if owner >= 0:
                    if wanted[owner] & ~arcs[entry] or (is_induced and wanted[owner] != arcs[entry]):
                        met = -1
                        break
                    met += wanted[owner] > 0
            if met == placed:
                owners[image] = node
                images[node] = image
        for entry in range(our_starts[node], our_starts[node + 1]):
            wanted[our_nodes[entry]] = 0
        if images[node] < 0:
            cursors[depth] = 0
            depth -= 1
        else:
            depth += 1
        if budget < 0 and 0 <= depth < len(order):
            return -1
    return int(depth > 0)


def _arrays(graph: Graph, is_directed: bool) -> tuple[Array, ...]:
    """The adjacency, a bit for each direction in which an entry has an arc, and which nodes have a loop."""
    adjacency, runs = adjacency_of(graph), np.isfinite(entry_weights(graph, is_directed, False))
    loops = np.isin(np.arange(len(graph)), graph.edges[graph.edges[:, 0] == graph.edges[:, 1]])
    return adjacency.starts, adjacency.nodes, runs @ np.array([1, 2][: runs.shape[1]]), loops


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
    is_vectors = isinstance(graph.features, np.ndarray)
    return list(map(tuple, np.asarray(graph.features).tolist()) if is_vectors else map(frozenset, graph.features))
