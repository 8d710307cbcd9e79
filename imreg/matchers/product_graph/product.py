"""What both forms use: the tensor product graph, and solving a linear program."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array, ranges
from imreg.errors import ImregError
from imreg.graphs.attributes import arcs, edge_weights, weight_noise
from imreg.graphs.graph import Graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

Affinity = Callable[[Array, Array], Array]


def product_graph(
    query: Graph, target: Graph, pairs: Array, edge_affinity: Affinity | None, width: float, least: float
) -> csr_array:
    """The product graph on the given pairs of nodes, each arc weighted by its two arcs' affinity.

    The default affinity is a Gaussian whose width is `width` times the weights' standard deviation, or twice their
    noise if that is known. Arcs with an affinity below `least` are left out.
    """
    from scipy.sparse import csr_array

    ours, our_edges = arcs(query)
    theirs, their_edges = arcs(target)
    number = np.full((len(query), len(target)), -1, np.int32)
    number[tuple(pairs.T)] = np.arange(len(pairs))
    # For each pair, every query arc that leaves its first node meets every target arc that leaves its second.
    our_order, our_starts = _by_tail(ours, len(query))
    their_order, their_starts = _by_tail(theirs, len(target))
    counts = np.diff(our_starts)[pairs[:, 0]]
    tails = np.repeat(np.arange(len(pairs)), counts)
    first = our_order[ranges(our_starts[pairs[:, 0]], counts)]
    counts = np.diff(their_starts)[pairs[tails, 1]]
    second = their_order[ranges(their_starts[pairs[tails, 1]], counts)]
    tails, first = np.repeat(tails, counts), np.repeat(first, counts)
    heads = number[ours[first, 1], theirs[second, 1]]
    tails, heads, first, second = (part[heads >= 0] for part in (tails, heads, first, second))

    values = np.ones(len(tails))
    if (weights := edge_weights(query, target)) is not None:
        our_weights, their_weights = weights
        affinity = edge_affinity or _gaussian(their_weights, weight_noise(target), width)
        values = affinity(our_weights[our_edges[first]], their_weights[their_edges[second]])
    strong = values >= least
    return csr_array((values[strong], (tails[strong], heads[strong])), shape=(len(pairs),) * 2)


def _gaussian(weights: Array, noise: float | None, width: float) -> Affinity:
    spread = width * weights.std(axis=0) if noise is None else 2 * np.array(noise)
    spread = np.where(spread > 0, spread, 1)
    return lambda ours, theirs: np.exp(-(((ours - theirs) / spread) ** 2).mean(axis=1))


def maximised(scores: Array, constraints: sparray, bounds: Array, method: str = "highs") -> Array:
    """The variables from 0 to 1 with the greatest total score, where `constraints` times them is within `bounds`."""
    from scipy.optimize import linprog

    solution = linprog(-scores, A_ub=constraints, b_ub=bounds, bounds=(0, 1), method=method)
    if solution.x is None:
        raise ImregError(f"the product graph's linear program failed: {solution.message}")
    return solution.x


def _by_tail(ends: Array, count: int) -> tuple[Array, Array]:
    """The arcs in the order of their tails, and where each of the `count` nodes' arcs start in that order."""
    order = np.argsort(ends[:, 0], kind="stable")
    return order, np.searchsorted(ends[order, 0], np.arange(count + 1))
