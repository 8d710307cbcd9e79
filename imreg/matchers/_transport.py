"""Pan, Haasler and Frossard: subgraph matching as partial fused Gromov-Wasserstein transport (SOT)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from imreg._arrays import Array
from imreg.graphs._attributes import arcs, edge_weights, weight_table
from imreg.graphs._graph import Candidates, Graph, Matching, adjacency_of, derived
from imreg.matchers._dense import assigned, solve_densely
from imreg.matchers._protocol import require_between

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_QUERY = 500
MAX_NODE_PAIRS = 2_000_000
MAX_STEPS = 60
TOLERANCE = 1e-9
BARRED = 1e3  # the cost of a pair that is not on the shortlist
GREEDY_STARTS = 8


@dataclass(frozen=True)
class Transport:
    """Move the query's mass onto part of the target, at the least cost in features and structure together.

    Attributes:
        alpha: the weight of structure, from 0 (features alone) to 1.
    """

    alpha: float = 0.5

    def __post_init__(self) -> None:
        require_between("alpha", self.alpha, 0, 1)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is one minus its cost; for keypoints, one for each window."""
        return solve_densely("transport", self._solve, size_limit, (query, target), candidates)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        if len(query) > len(target):  # all of the smaller graph's mass moves
            swapped = self._solve(target, query, costs.T)
            return Matching(swapped.pairs[:, ::-1], swapped.score)
        ours, theirs = structures(query, target)
        problem = Problem([layer.toarray() for layer in ours], theirs, np.minimum(costs, BARRED), self.alpha)
        root = int(np.argmax(adjacency_of(query).degrees - costs.min(axis=1).clip(max=1)))
        order = breadth_first(query, root)
        anchors = np.argsort(costs[root], kind="stable")[:GREEDY_STARTS]
        images, cost = problem.solve([problem.greedy(order, anchor) for anchor in anchors])
        pairs = np.column_stack([np.arange(len(query)), images])
        return Matching(pairs[np.isfinite(costs[tuple(pairs.T)])], 1 - cost)


@dataclass(frozen=True)
class Problem:
    """Equation 12, for a plan whose row for each of the m query nodes sums to 1 and whose columns sum to at most 1:

        (1 - alpha) / m * <plan, costs> + alpha / m^2 * sum of (ours[i, k] - theirs[j, l])^2 plan[i, j] plan[k, l]

    What a column lacks of 1 is the mass that goes, for free, to the paper's dummy node. The structure has one layer
    for adjacency and one for each edge attribute; the target's stay sparse.
    """

    ours: Sequence[Array]
    theirs: Sequence[csr_array]
    costs: Array
    alpha: float

    def objective(self, plan: Array) -> float:
        return float((plan * (self._linear + self._quadratic(plan))).sum())

    def solve(self, starts: list[Array]) -> tuple[Array, float]:
        """The best rounded result of Frank-Wolfe from the uniform plan and from the best of `starts`, and its cost."""
        plans = sorted(map(self._plan, starts), key=self.objective)[:1]
        best = None
        for plan in [*plans, np.full(self.costs.shape, 1 / self.costs.shape[1])]:
            if best is None or best[1] > TOLERANCE:
                images = self._vertex(-self.frank_wolfe(plan))
                cost = self.objective(self._plan(images))
                best = (images, cost) if best is None or cost < best[1] else best
        assert best is not None
        start_cost = self.objective(plans[0]) if plans else np.inf
        return (plans[0].argmax(axis=1), start_cost) if start_cost < best[1] else best

    def frank_wolfe(self, plan: Array) -> Array:
        """With equal masses the linear step is an assignment, and the line search has a closed form."""
        pull = self._quadratic(plan)
        for _ in range(MAX_STEPS):
            gradient = self._linear + 2 * pull
            step = self._plan(self._vertex(gradient)) - plan
            change = self._quadratic(step)
            slope, curvature = float((gradient * step).sum()), float((change * step).sum())
            length = min(1.0, -slope / (2 * curvature)) if curvature > 0 else float(slope + curvature < 0)
            if -length * (slope + length * curvature) < TOLERANCE:
                break
            plan, pull = plan + length * step, pull + length * change
        return plan

    def greedy(self, order: list[int], anchor: int) -> Array:
        """A start: the first node of `order` goes to `anchor`, and each next one to where it adds the least cost."""
        count = len(order)
        images, added = np.empty(count, int), self._linear.copy()
        for step, node in enumerate(order):
            images[node] = image = anchor if step == 0 else int(added[node].argmin())
            for ours, theirs in zip(self.ours, self.theirs, strict=True):
                row = np.zeros(added.shape[1])
                entries = slice(theirs.indptr[image], theirs.indptr[image + 1])
                row[theirs.indices[entries]] = theirs.data[entries]
                added += 2 * self.alpha / count**2 * (ours[node][:, None] - row) ** 2
            added[:, image] = np.inf
        return images

    @property
    def _linear(self) -> Array:
        return self.costs * ((1 - self.alpha) / len(self.costs)) + (self.costs >= BARRED)

    def _quadratic(self, plan: Array) -> Array:
        """The symmetric part of the structure tensor applied to a plan, by the paper's Proposition 1."""
        rows, columns, total = plan.sum(axis=1), plan.sum(axis=0), np.zeros(plan.shape)
        for ours, theirs in zip(self.ours, self.theirs, strict=True):
            tails = np.repeat(np.arange(len(columns)), np.diff(theirs.indptr))
            squares = theirs.data**2
            total += ((ours**2 + ours.T**2) @ rows)[:, None]
            total += np.bincount(tails, squares * columns[theirs.indices], len(columns))
            total += np.bincount(theirs.indices, squares * columns[tails], len(columns))
            total -= 2 * (ours @ (theirs @ plan.T).T + ours.T @ (theirs.T @ plan.T).T)
        return total * (self.alpha / (2 * len(plan) ** 2))

    def _vertex(self, gradient: Array) -> Array:
        return assigned(-gradient, np.ones(gradient.shape, bool))[:, 1]

    def _plan(self, images: Array) -> Array:
        plan = np.zeros(self.costs.shape)
        plan[np.arange(len(images)), images] = 1
        return plan


def structures(query: Graph, target: Graph) -> tuple[list[csr_array], list[csr_array]]:
    """Each graph's layers: adjacency, and each attribute scaled by the target's range of it."""
    weights = edge_weights(query, target)
    scales = () if weights is None else tuple((np.abs(weights[1]).max(axis=0) + 1e-300).tolist())
    if scales and target.noise and target.positions is None:
        scales = (4 * target.noise,) * len(scales)
    return _layers(query, scales), derived(target, _layers, scales)


def breadth_first(graph: Graph, root: int) -> list[int]:
    """All nodes, by distance from `root`; those out of its reach come last."""
    reached = np.concatenate(list(adjacency_of(graph).rings(np.array([root]))))
    return [*reached.tolist(), *np.setdiff1d(np.arange(len(graph)), reached).tolist()]


def size_limit(query: Graph, target: Graph) -> str | None:
    if min(len(query), len(target)) > MAX_QUERY or len(query) * len(target) > MAX_NODE_PAIRS:
        return f"{MAX_QUERY} query nodes and {MAX_NODE_PAIRS:,} pairs of nodes"
    return None


def _layers(graph: Graph, scales: tuple[float, ...]) -> list[csr_array]:
    from scipy.sparse import csr_array

    (ends, edges), table = arcs(graph), weight_table(graph)
    values = [np.ones(len(ends)), *(() if table is None or not scales else (table[edges] / scales).T)]
    return [csr_array((layer, tuple(ends.T)), shape=(len(graph),) * 2) for layer in values]
