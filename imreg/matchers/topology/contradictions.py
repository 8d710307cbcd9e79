"""Pairs that fit the edges, but whose features or weights plainly say otherwise."""

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import edge_weights, entry_weights, feature_distances
from imreg.graphs.graph import Graph, adjacency_of, derived

MOST_DEVIATIONS = 5.0  # if the noise is given, a weight that is off by more standard deviations is a contradiction
MOST_MAGNITUDES = 3.0  # otherwise the limit is this multiple of the weights' RMS, which no noise would reach
# A pair's features are unlike only if their distance is at least this fraction of the query node's mean distance to all
# target nodes.
NO_NEARER = 0.9


def without_contradictions(query: Graph, target: Graph, pairs: Array, sigma: float | None) -> Array:
    """Drop the pairs whose labels differ or whose edge weights mostly do. If most pairs are contradicted, drop all."""
    is_unlike, is_barred = _by_features(query, target, pairs)
    is_barred |= _by_weights(query, target, pairs, sigma)
    if np.mean(is_unlike | is_barred) > 0.5:
        return pairs[:0]
    return pairs[~is_barred]


def _by_features(query: Graph, target: Graph, pairs: Array) -> tuple[Array, Array]:
    """Two masks: the pairs whose features are no more alike than unrelated nodes', and those of them that are labels.

    A label is a set with one member, so noise cannot explain a difference.
    """
    distances = feature_distances(query, target)
    is_label = np.zeros(len(pairs), bool)
    if distances is None or query.features is None or target.features is None:
        return is_label, is_label.copy()
    own = distances[tuple(pairs.T)]
    is_unlike = (own >= 1) & (own >= NO_NEARER * distances.mean(axis=1)[pairs[:, 0]])
    if not isinstance(query.features, np.ndarray):
        is_label = np.array([len(query.features[node]) == len(target.features[image]) == 1 for node, image in pairs])
    return is_unlike, is_unlike & is_label


def _by_weights(query: Graph, target: Graph, pairs: Array, sigma: float | None) -> Array:
    """A mask of the pairs for which most edges' weights are far off.

    Without `sigma`, graphs that have only lengths are not tested, since they may differ in scale.
    """
    tables = edge_weights(query, target)
    if tables is None or (sigma is None and query.weights is None and target.weights is None):
        return np.zeros(len(pairs), bool)
    magnitude = min(float(np.sqrt(np.mean(table**2))) for table in tables)
    limit = MOST_MAGNITUDES * magnitude if sigma is None else MOST_DEVIATIONS * sigma + 1e-6 * magnitude
    adjacency = adjacency_of(query)
    images = np.full(len(query), -1)
    images[pairs[:, 0]] = pairs[:, 1]
    entries = np.flatnonzero((images[adjacency.owners] >= 0) & (images[adjacency.nodes] >= 0))
    theirs = adjacency_of(target).find(images[adjacency.owners[entries]], images[adjacency.nodes[entries]])
    entries = entries[theirs >= 0]
    theirs = theirs[theirs >= 0]
    is_directed = query.directed or target.directed
    ours, others = (derived(graph, entry_weights, is_directed, True) for graph in (query, target))
    is_off = (np.abs(ours[entries] - others[theirs]) > limit).any(axis=1)
    votes_against = np.bincount(adjacency.owners[entries], np.where(is_off, 1, -1), len(query))
    return votes_against[pairs[:, 0]] > 0
