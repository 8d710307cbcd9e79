"""Pan, Haasler and Frossard's sliding form (SSOT): the transport problem on one neighbourhood at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from imreg._arrays import Array
from imreg.graphs._graph import Adjacency, Candidates, Graph, Matching, adjacency_of
from imreg.matchers._dense import assigned, solve_densely
from imreg.matchers._protocol import require_between
from imreg.matchers._transport import (
    BARRED,
    MAX_QUERY,
    TOLERANCE,
    Problem,
    Transport,
    breadth_first,
    size_limit,
    structures,
)

MAX_NODE_PAIRS = 20_000_000
PATIENCE = 150  # windows solved in a row without a better result


@dataclass(frozen=True)
class SlidingTransport:
    """Solve the transport problem around each target node that could be the query's centre. For large targets.

    Attributes:
        alpha: the weight of structure, from 0 (features alone) to 1.
        threshold: a window is skipped unless its features alone match at a lower mean cost than this. By default the
            windows go from the most promising, and the threshold is what the best result so far leaves room for.
    """

    alpha: float = 0.5
    threshold: float | None = None

    def __post_init__(self) -> None:
        require_between("alpha", self.alpha, 0, 1)
        require_between("threshold", self.threshold, 0, np.inf)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is one minus its cost; for keypoints, one for each window."""
        return solve_densely("sliding-transport", self._solve, _limit, (query, target), candidates)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        rings = _rings_from_centre(query)
        if rings is None or len(query) > len(target):  # no radius bounds it, so the one window is the whole target
            return Transport(self.alpha)._solve(query, target, costs)
        costs, order = np.minimum(costs, BARRED), breadth_first(query, int(rings[0][0]))
        layers, theirs = structures(query, target)
        ours = [layer.toarray() for layer in layers]
        bounds = _feature_bounds(adjacency_of(target), rings, costs)
        shortfall = np.maximum(adjacency_of(query).degrees[order[0]] - adjacency_of(target).degrees, 0)
        best, lowest, idle = np.empty((0, 2), int), np.inf, 0
        for centre in np.lexsort((shortfall, bounds)):
            threshold = lowest / max(1 - self.alpha, 1e-12) if self.threshold is None else self.threshold
            if bounds[centre] >= threshold or lowest < TOLERANCE or idle > PATIENCE:
                break
            window = np.concatenate(list(islice(adjacency_of(target).rings(np.array([centre])), len(rings))))
            if len(window) < len(query):  # the paper's first filter
                continue
            local = costs[:, window]
            if local[tuple(assigned(-local, np.ones(local.shape, bool)).T)].mean() >= threshold:  # and its second
                continue
            problem = Problem(ours, [layer[window][:, window] for layer in theirs], local, self.alpha)
            starts = [problem.greedy(order, 0), problem.greedy(order[:1] + order[:0:-1], 0)]
            images, cost = problem.solve(starts)
            idle += 1
            if cost < lowest - TOLERANCE:
                best, lowest, idle = np.column_stack([np.arange(len(query)), window[images]]), cost, 0
        return Matching(best[costs[tuple(best.T)] < BARRED], 1 - lowest)


def _rings_from_centre(query: Graph) -> list[Array] | None:
    """The query's nodes by distance from its most central one; None if it is not connected."""
    by_degree = np.argsort(-adjacency_of(query).degrees, kind="stable")
    rings = min((list(adjacency_of(query).rings(np.array([node]))) for node in by_degree), key=len)
    return rings if sum(map(len, rings)) == len(query) else None


def _feature_bounds(target: Adjacency, rings: list[Array], costs: Array) -> Array:
    """For each target node as the centre's image, a lower bound on the mean feature cost of a matching.

    A query node that is k edges from the centre has its image within k edges of the centre's.
    """
    total, linked = np.zeros(costs.shape[1]), np.flatnonzero(target.degrees)
    for distance, ring in enumerate(rings):
        for node in ring:
            nearest = costs[node].copy()
            for _ in range(distance if len(linked) else 0):
                around = np.minimum.reduceat(nearest[target.nodes], target.starts[linked])
                nearest[linked] = np.minimum(nearest[linked], around)
            total += nearest
    return total / len(costs)


def _limit(query: Graph, target: Graph) -> str | None:
    if len(query) > MAX_QUERY or len(query) * len(target) > MAX_NODE_PAIRS:
        return f"{MAX_QUERY} query nodes and {MAX_NODE_PAIRS:,} pairs of nodes"
    return size_limit(query, target) if _rings_from_centre(query) is None else None
