"""The topology matcher on graphs with edges of their own. It chooses the search, and which answer to accept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import edge_weights, is_uniform, kept_edges, weights_are_lengths
from imreg.graphs.graph import Candidates, Graph, Matching
from imreg.matchers.protocol import Qualified
from imreg.matchers.topology.contradictions import without_contradictions
from imreg.matchers.topology.evidence import EDGE_REWARD
from imreg.matchers.topology.exact import BUDGET, embedding
from imreg.matchers.topology.layout import match_layout
from imreg.matchers.topology.placed import match_placed
from imreg.matchers.topology.units import MAX_QUERY, require_small_query
from imreg.matchers.topology.weighted import match_weighted

if TYPE_CHECKING:
    from imreg.matchers.topology import Topology

LEAST_PLACED = 8  # a match by positions must cover at least this many nodes,
LEAST_PLACED_SHARE = 0.95  # and this fraction of the query
FEW_LOST = 0.1  # the fraction of edges by which two drawings of one layout may differ
RAN_OUT = f"the exhaustive search stopped at its budget of {BUDGET:,} steps, so an exact copy may have been missed"


def match_networks(query: Graph, target: Graph, candidates: Candidates | None, options: Topology) -> Iterator[Matching]:
    """Match by positions if the weights add nothing to them, and otherwise by edges.

    The search by edges also wins if it keeps most of the edges that the match by positions loses.
    """
    by_edges = _by_edges(query, target, candidates, options)
    is_placed = all(graph.positions is not None and _has_idle_weights(graph) for graph in (query, target))
    if not is_placed or query.features is not None:
        return by_edges
    by_place = _by_place(query, target, options)
    placed = next(by_place, None)
    if placed is None or len(placed) < max(LEAST_PLACED, LEAST_PLACED_SHARE * len(query)):
        return by_edges
    kept, lost = kept_edges(query, target, placed.pairs)
    if lost > FEW_LOST * (kept + lost) and len(query) <= MAX_QUERY:
        rival = next(by_edges, None)
        if rival is not None and kept_edges(query, target, rival.pairs)[0] > kept + lost / 2:
            return chain([rival], by_edges)
    return chain([placed], by_place)


def _by_place(query: Graph, target: Graph, options: Topology) -> Iterator[Matching]:
    """Rival matchings by layout, or the single one from `match_placed` if that keeps more of the query's edges."""
    layouts = match_layout(query, target, options.sigma, options.potential)
    best = next(layouts, None)
    kept = -1 if best is None else kept_edges(query, target, best.pairs)[0]
    if kept < len(query.edges):
        other = match_placed(query, target, keeps_lengths=options.potential in ("distance", "combined"))
        if other is not None and kept_edges(query, target, other.pairs)[0] > kept:
            return iter([other])
    return chain([] if best is None else [best], layouts)


def _by_edges(query: Graph, target: Graph, candidates: Candidates | None, options: Topology) -> Iterator[Matching]:
    require_small_query(query)
    weights = edge_weights(query, target)
    is_bare = candidates is None and (weights is None or is_uniform(weights[1]))
    matchings = _exact_first(query, target, options) if is_bare else match_weighted(query, target, candidates, options)
    for matching in matchings:
        if candidates is not None or not len(matching):
            yield matching
        elif len(pairs := without_contradictions(query, target, matching.pairs, options.sigma)):
            yield replace(matching, pairs=pairs)


def _exact_first(query: Graph, target: Graph, options: Topology) -> Iterator[Matching]:
    """An induced copy, or else any copy, or else the nearest that the beam finds."""
    induced = embedding(query, target, is_induced=True)
    if induced.images is not None:
        return iter([_whole(query, induced.images)])
    tolerant = match_weighted(query, target, None, options)
    if induced.has_run_out and (best := next(tolerant, None)) is not None:  # the beam prefers an induced copy too
        tolerant = chain([best], tolerant)
        _, lost = kept_edges(query, target, best.pairs)
        if len(best) == len(query) and not lost:
            return tolerant
    loose = embedding(query, target, is_induced=False)
    if loose.images is not None:
        return iter([_whole(query, loose.images)])
    if not loose.has_run_out:
        return tolerant
    best = next(tolerant, Matching(np.empty((0, 2)), 0.0))
    return chain([Qualified(best.pairs, best.score, RAN_OUT)], tolerant)


def _whole(query: Graph, images: Array) -> Matching:
    """The matching of an exact embedding, scored as the beam search would score it without features."""
    return Matching(np.column_stack([np.arange(len(query)), images]), len(query) + EDGE_REWARD * len(query.edges))


def _has_idle_weights(graph: Graph) -> bool:
    """Whether the weights add nothing to the positions."""
    return graph.weights is None or weights_are_lengths(graph) or is_uniform(graph.weights)
