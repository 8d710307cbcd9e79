"""The normalised partial fused Gromov-Wasserstein objective, which both forms minimise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import arcs, edge_weights, weight_noise, weight_table
from imreg.graphs.graph import Graph, Matching, derived
from imreg.matchers.dense import assigned

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TOLERANCE = 1e-9  # the paper's delta
BARRED = 1e3  # the cost of a pair that is not on the shortlist


@dataclass(frozen=True)
class TransportProblem:
    """Equation 12, for a plan whose row for each of the m query nodes sums to 1 and whose columns sum to at most 1:

        (1 - alpha) / m * <plan, costs> + alpha / m^2 * sum of (ours[i, k] - theirs[j, l])^2 plan[i, j] plan[k, l]

    What a column lacks of 1 is the mass that goes, for free, to the paper's dummy node. The structure has one layer
    for adjacency and one for each edge attribute; the target's stay sparse.
    """

    ours: Sequence[Array]
    theirs: Sequence[csr_array]
    costs: Array
    alpha: float

    @classmethod
    def of(cls, query: Graph, target: Graph, costs: Array, alpha: float, weighted: bool) -> TransportProblem:
        """Unless `weighted`, the structure is adjacency alone, as in the paper."""
        ours, theirs = _structures(query, target, weighted)
        return cls([layer.toarray() for layer in ours], theirs, np.minimum(costs, BARRED), alpha)

    def within(self, window: Array) -> TransportProblem:
        """The same problem, restricted to the target nodes in `window`."""
        theirs = [layer[window][:, window] for layer in self.theirs]
        return TransportProblem(self.ours, theirs, self.costs[:, window], self.alpha)

    def matching(self, images: Array, cost: float) -> Matching:
        pairs = np.column_stack([np.arange(len(images)), images])
        return Matching(pairs[self.costs[tuple(pairs.T)] < BARRED], 1 - cost)

    def objective(self, plan: Array) -> float:
        return float((plan * (self.linear + self.quadratic(plan))).sum())

    @cached_property
    def linear(self) -> Array:
        """The features' part of the objective. A barred pair costs something even where features count for nothing."""
        return self.costs * ((1 - self.alpha) / len(self.costs)) + (self.costs >= BARRED)

    def quadratic(self, plan: Array) -> Array:
        """The symmetric part of the structure tensor applied to a plan, by the paper's Proposition 1."""
        rows = plan.sum(axis=1)
        columns = plan.sum(axis=0)
        total = np.zeros(plan.shape)
        for ours, theirs in zip(self.ours, self.theirs, strict=True):
            tails = np.repeat(np.arange(len(columns)), np.diff(theirs.indptr))
            squares = theirs.data**2
            total += ((ours**2 + ours.T**2) @ rows)[:, None]
            total += np.bincount(tails, squares * columns[theirs.indices], len(columns))
            total += np.bincount(theirs.indices, squares * columns[tails], len(columns))
            total -= 2 * (ours @ (theirs @ plan.T).T + ours.T @ (theirs.T @ plan.T).T)
        return total * (self.alpha / (2 * len(plan) ** 2))

    def plan(self, images: Array) -> Array:
        plan = np.zeros(self.costs.shape)
        plan[np.arange(len(images)), images] = 1
        return plan


def _structures(query: Graph, target: Graph, weighted: bool) -> tuple[list[csr_array], list[csr_array]]:
    """Each graph's layers: adjacency, and each edge attribute scaled by the target's largest value or by its noise."""
    weights = edge_weights(query, target) if weighted else None
    scales: tuple[float, ...] = ()
    if weights is not None:
        largest = np.abs(weights[1]).max(axis=0) + 1e-300
        noise = weight_noise(target)
        scales = (2 * noise,) * len(largest) if noise else tuple(largest.tolist())
    return _layers(query, scales), derived(target, _layers, scales)


def _layers(graph: Graph, scales: tuple[float, ...]) -> list[csr_array]:
    from scipy.sparse import csr_array

    ends, edges = arcs(graph)
    table = weight_table(graph)
    values = [np.ones(len(ends))]
    if table is not None and scales:
        values += list((table[edges] / scales).T)
    return [csr_array((layer, tuple(ends.T)), shape=(len(graph),) * 2) for layer in values]


def cheapest(costs: Array) -> Array:
    """Each row's column in the assignment of least cost."""
    return assigned(-costs, np.ones(costs.shape, bool))[:, 1]
