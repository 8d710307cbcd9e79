"""Comparing the attributes of two graphs: node features, and edge weights in one common form."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.graphs.graph import Graph, adjacency_of, derived

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def feature_distances(query: Graph, target: Graph, is_relative: bool = True) -> Array | None:
    """(query nodes, target nodes) dissimilarities; None unless both graphs have features.

    Sets give their Jaccard distance, which is 0 for two empty sets. Vectors give their squared distance. If
    `is_relative`, that is divided by its mean between target nodes, so that both kinds are near 1 for unrelated nodes.
    """
    ours, theirs = query.features, target.features
    if ours is None or theirs is None:
        return None
    if isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
        from scipy.spatial.distance import cdist

        if ours.shape[1] != theirs.shape[1]:
            raise InputError(f"the query's features have {ours.shape[1]} numbers each, the target's {theirs.shape[1]}")
        squares = cdist(ours, theirs, "sqeuclidean")
        usual = 2 * theirs.var(axis=0).sum()
        return squares / usual if is_relative and usual > 0 else squares
    if isinstance(ours, np.ndarray) or isinstance(theirs, np.ndarray):
        raise InputError("one graph's features are vectors and the other's are sets")
    rows, holders, sizes = derived(target, _inverted_index)
    distances = np.empty((len(ours), len(theirs)))
    for node, members in enumerate(ours):
        known = [rows[member] for member in members if member in rows]
        shared = np.bincount(holders[known].indices if known else np.empty(0, int), minlength=len(theirs))
        union = sizes + len(members) - shared
        distances[node] = (union - shared) / np.maximum(union, 1)
    return distances


def edge_weights(query: Graph, target: Graph) -> tuple[Array, Array] | None:
    """Both graphs' weights, or else lengths, as (edges, attributes); None if one graph has neither."""
    ours, theirs = weight_table(query), weight_table(target)
    if ours is None or theirs is None or not len(ours) or not len(theirs):
        return None
    if ours.shape[1] != theirs.shape[1]:
        raise InputError(f"the query's weights have {ours.shape[1]} numbers each, the target's {theirs.shape[1]}")
    return ours, theirs


def weight_noise(graph: Graph) -> float | None:
    """The standard deviation of a weight, if the graph states it. With positions, its noise is that of a position."""
    return graph.noise if graph.positions is None else None


def weight_table(graph: Graph) -> Array | None:
    if graph.weights is None:
        return None if graph.positions is None else graph.lengths[:, None]
    return graph.weights if graph.weights.ndim == 2 else graph.weights[:, None]


def arcs(graph: Graph) -> tuple[Array, Array]:
    """(n, 2) directed arcs without self-loops, both ways for an undirected edge, and the edge that each comes from."""
    edges = np.flatnonzero(graph.edges[:, 0] != graph.edges[:, 1])
    if graph.directed:
        return graph.edges[edges], edges
    return np.vstack([graph.edges[edges], graph.edges[edges, ::-1]]), np.tile(edges, 2)


def entry_weights(graph: Graph, directed: bool, weighted: bool) -> Array:
    """(entries, channels) weights. A directed graph has channels for each direction, NaN where no arc runs."""
    table = weight_table(graph) if weighted else None
    if table is None:
        table = np.zeros((len(graph.edges), 1))
    ends, edges = arcs(graph)
    tails, heads = ends.T
    adjacency = adjacency_of(graph)
    directions = 2 if directed else 1
    weights = np.full((len(adjacency.nodes), directions, table.shape[1]), np.nan)
    weights[adjacency.find(tails, heads), 0] = table[edges]
    weights[adjacency.find(heads, tails), -1] = table[edges]
    return weights.reshape(len(weights), directions * table.shape[1])


def weights_are_lengths(graph: Graph) -> bool:
    """Whether the weights of a graph with positions say nothing that the positions do not."""
    weights = graph.weights
    return weights is None or (weights.ndim == 1 and np.allclose(weights, graph.lengths, rtol=1e-5, atol=0))


def is_uniform(weights: Array) -> bool:
    """Whether all edges have the same weights, but for rounding."""
    return not len(weights) or bool((np.ptp(weights, axis=0) <= 1e-9 * np.abs(weights).max()).all())


def kept_edges(query: Graph, target: Graph, pairs: Array) -> tuple[int, int]:
    """Count the query's edges between matched nodes that the target also has, and those that it lacks."""
    images = np.full(len(query), -1)
    images[pairs[:, 0]] = pairs[:, 1]
    ends = images[query.edges]
    ends = ends[(ends >= 0).all(axis=1)]
    kept = int(np.count_nonzero(has_arcs(target, ends[:, 0], ends[:, 1]) | (ends[:, 0] == ends[:, 1])))
    return kept, len(ends) - kept


def has_arcs(graph: Graph, tails: Array, heads: Array) -> Array:
    entries = adjacency_of(graph).find(tails, heads)
    if not graph.directed or not len(adjacency_of(graph).nodes):
        return entries >= 0
    return (entries >= 0) & np.isfinite(derived(graph, entry_weights, True, False)[entries, 0])


def dense_arcs(graph: Graph, weights: Array | None = None) -> Array:
    """(n, n, 1 + attributes): 1 where an arc runs and then its weights; zeros elsewhere."""
    ends, edges = arcs(graph)
    table = np.zeros((len(graph), len(graph), 1 if weights is None else 1 + weights.shape[1]))
    table[ends[:, 0], ends[:, 1], 0] = 1
    if weights is not None:
        table[ends[:, 0], ends[:, 1], 1:] = weights[edges]
    return table


def _inverted_index(graph: Graph) -> tuple[dict[Hashable, int], csr_array, Array]:
    """An inverted index of the feature sets: each member's row, a (members, nodes) matrix, and the sets' sizes."""
    from scipy.sparse import csr_array

    assert graph.features is not None
    rows: dict[Hashable, int] = {}
    members = [rows.setdefault(member, len(rows)) for features in graph.features for member in features]
    sizes = np.array([len(features) for features in graph.features])
    places = np.array(members, dtype=np.int64), np.repeat(np.arange(len(graph)), sizes)
    return rows, csr_array((np.ones(len(members), bool), places), shape=(len(rows), len(graph))), sizes
