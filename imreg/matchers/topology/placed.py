"""Graphs with both positions and edges of their own, such as street maps.

On a lattice the positions fit in many places, and only the edges tell which is right. So one edge of the query is laid
on every edge of the target. Each of the resulting similarity transforms is tested on a growing set of nearby nodes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array, as_complex, as_points, best_factor, one_to_one
from imreg.graphs.attributes import has_arcs
from imreg.graphs.graph import Graph, Matching, adjacency_of, derived, points_of
from imreg.matchers.topology.growth import typical_edge

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

GATE = 0.3  # how far a node may lie from its predicted position, as a fraction of the median edge
FIRST_NODES = 3  # tested in the first round
GROWTH = 1.6  # the factor by which their number grows in each round
MARGIN = 4.0  # a transform is dropped when its score is more than this many edges behind the best
WORK = 2_000_000  # the limit on transforms times nodes in one round
FINALISTS = 200  # the best transforms, whose extra target edges are counted so as to prefer an induced copy


def match_placed(query: Graph, target: Graph, keeps_lengths: bool) -> Matching | None:
    """Match by the similarity transform that lays the most query edges on target edges.

    The score is the number of edges kept, less the number lost and the squared position errors.
    """
    adjacency = adjacency_of(target)
    if not query.lengths.any() or not len(adjacency.nodes):
        return None
    tail, head = _first_edge(query)
    ours = as_complex(points_of(query) - points_of(query)[tail])
    theirs = as_complex(points_of(target))
    shifts = theirs[adjacency.owners]
    factors = (theirs[adjacency.nodes] - shifts) / ours[head]
    is_usable = np.abs(np.abs(factors) - 1) < GATE if keeps_lengths else factors != 0
    factors = factors[is_usable]
    shifts = shifts[is_usable]
    ranks = np.argsort(np.argsort(np.abs(ours - ours[head] / 2), kind="stable"))  # by distance from that edge
    count = FIRST_NODES
    while len(factors):
        nodes = np.flatnonzero(ranks < count)
        edges = np.searchsorted(nodes, query.edges[(ranks[query.edges] < count).all(axis=1)])
        places = factors[:, None] * ours[nodes] + shifts[:, None]
        distances, images = derived(target, _tree).query(as_points(places))
        misfits = distances / (GATE * derived(query, typical_edge) * np.abs(factors)[:, None] + 1e-300)
        images[misfits >= 1] = -1
        scores = _edge_scores(target, images[:, edges]) - (misfits.clip(max=1) ** 2).sum(axis=1)
        best = np.argsort(-scores, kind="stable")[: max(WORK // round(GROWTH * count), 1)]
        best = best[scores[best] >= scores.max() - MARGIN]
        if count >= len(query):
            best = best[:FINALISTS]
            return _winner(target, images[best], misfits[best], scores[best], factors[best])
        factors, shifts = _refitted(ours[nodes], np.where(images >= 0, theirs[images], places)[best])
        count = round(GROWTH * count)
    return None


def _first_edge(query: Graph) -> Array:
    """The ends of the edge to lay on the target's: of those between the busiest nodes, the longest."""
    spans = query.lengths
    least_degrees = adjacency_of(query).degrees[query.edges].min(axis=1)
    return query.edges[np.lexsort((spans, least_degrees, spans > 0))[-1]]


def _edge_scores(target: Graph, ends: Array) -> Array:
    """The edges kept less those lost, for the (transforms, edges, 2) images of the query's edges."""
    is_kept = (ends >= 0).all(axis=2) & has_arcs(target, ends[..., 0], ends[..., 1])
    return np.where(is_kept, 1, -1).sum(axis=1)


def _winner(target: Graph, images: Array, misfits: Array, scores: Array, factors: Array) -> Matching:
    """The best-scoring matching. Ties go to the fewest extra target edges, then to the least rotation and scaling."""
    adjacency = adjacency_of(target)
    arcs = [np.isin(adjacency.nodes[adjacency.entries(row[row >= 0])], row).sum() for row in images]
    best = np.lexsort((np.abs(factors - 1), arcs, -scores.round(3)))[0]
    nodes = np.flatnonzero(images[best] >= 0)
    nodes = nodes[one_to_one(nodes, images[best, nodes], misfits[best, nodes])]
    return Matching(np.column_stack([nodes, images[best, nodes]]), float(scores[best]))


def _refitted(source: Array, images: Array) -> tuple[Array, Array]:
    """The least-squares similarities from (n,) complex points to each row of (similarities, n)."""
    factors = best_factor(source, images)
    return factors, images.mean(axis=1) - factors * source.mean()


def _tree(graph: Graph) -> cKDTree:
    from scipy.spatial import cKDTree

    return cKDTree(points_of(graph))
