"""Dutta, Lladós, Bunke and Pal: contextual similarities on the tensor product graph, then a linear program."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from imreg._arrays import Array, among, ranges
from imreg._errors import ImregError, require_choice
from imreg.graphs._attributes import arcs, edge_weights
from imreg.graphs._graph import Candidates, Graph, Matching
from imreg.matchers._dense import assigned, solve_densely

if TYPE_CHECKING:
    from scipy.sparse import csr_array

WALKS = "backtrackless", "random", "none"
DISCOUNT = 0.5  # lambda, for each step of a walk; the backtrackless series diverges near 0.62
WALK_STEPS = 30
MAX_NODE_PAIRS = 250_000
MAX_ARC_PAIRS = 8_000_000
NEGLIGIBLE = 0.02  # edge affinity
PROGRAM_EDGES = 1800  # variables for pairs of edges that the linear program may have
SHORTLIST_STEPS = 40
SHARPNESS = 4, 40  # with which belief is shared out, at the first step and the last
SOFTNESS = 0.8  # of the soft belief that flows on without being shared out
CONTEXT = 0.6  # the most that a pair's context adds to its score; more would drown the edges' own affinities
WIDTHS = 1.0, 0.2  # of the default edge kernel, in the weights' standard deviations: for deformed, for exact graphs

Affinity = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class ProductGraph:
    """Select nodes and edges of the product graph by linear programming. For small, deformed graphs with outliers.

    Attributes:
        walk: how context enters a pair's similarity: "backtrackless" (PG-B), "random" (PG-R) or "none" (PG-N).
        edge_affinity: maps two (n, attributes) arrays of weights to n similarities from 0 to 1. By default a Gaussian
            as wide as the weights' own spread.
        node_affinity: the same for two arrays of feature vectors.
    """

    walk: str = "backtrackless"
    edge_affinity: Affinity | None = None
    node_affinity: Affinity | None = None

    def __post_init__(self) -> None:
        require_choice("walk", self.walk, WALKS)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching; for keypoints, one for each window."""
        return solve_densely("product-graph", self._solve, _limit, (query, target), candidates)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        pairs = np.argwhere(np.isfinite(costs))
        similarity = np.exp(-3 * costs[tuple(pairs.T)])
        if self.node_affinity and isinstance(query.features, np.ndarray) and isinstance(target.features, np.ndarray):
            similarity = self.node_affinity(query.features[pairs[:, 0]], target.features[pairs[:, 1]])
        weighted = edge_weights(query, target) is not None and self.edge_affinity is None and target.noise is None
        products = [self._product(query, target, pairs, width) for width in WIDTHS[: 1 + weighted]]
        rivals = [self._select(pairs, similarity, affinity, costs.shape) for affinity in products]
        scores = [float(chosen @ (products[0] @ chosen + similarity)) for chosen in rivals]
        return Matching(pairs[rivals[int(np.argmax(scores))] > 0], max(scores))

    def _select(self, pairs: Array, similarity: Array, affinity: csr_array, shape: tuple[int, ...]) -> Array:
        """1 for each pair of the best matching, and 0 for the others."""
        kept, belief = _shortlist(pairs, similarity, affinity, shape)
        affinity = affinity[kept][:, kept]
        # A walker prefers the believed pairs; otherwise normalising the columns would erase all but their degrees.
        context = walk_context(affinity.multiply(belief[kept, None]).tocsr(), self.walk)
        context = (context - context.min()) / (np.quantile(context, 0.95) - context.min() + 1e-9)
        selection = select(pairs[kept], similarity[kept] + CONTEXT * context.clip(max=1), affinity)
        return np.isin(np.arange(len(pairs)), kept[_rounded(pairs[kept], selection + 0.01 * belief[kept], shape)]) * 1.0

    def _product(self, query: Graph, target: Graph, pairs: Array, width: float) -> csr_array:
        """The product graph on the given pairs of nodes, each arc weighted by its two arcs' affinity."""
        from scipy.sparse import csr_array

        (ours, our_edges), (theirs, their_edges) = arcs(query), arcs(target)
        number = np.full((len(query), len(target)), -1, np.int32)
        number[tuple(pairs.T)] = np.arange(len(pairs))
        # For each pair, every query arc that leaves its first node meets every target arc that leaves its second.
        (our_order, our_starts), (their_order, their_starts) = _by_tail(ours, len(query)), _by_tail(theirs, len(target))
        counts = np.diff(our_starts)[pairs[:, 0]]
        tails, first = np.repeat(np.arange(len(pairs)), counts), our_order[ranges(our_starts[pairs[:, 0]], counts)]
        counts = np.diff(their_starts)[pairs[tails, 1]]
        second = their_order[ranges(their_starts[pairs[tails, 1]], counts)]
        tails, first = np.repeat(tails, counts), np.repeat(first, counts)
        heads = number[ours[first, 1], theirs[second, 1]]
        tails, heads, first, second = (part[heads >= 0] for part in (tails, heads, first, second))

        values = np.ones(len(tails))
        if (weights := edge_weights(query, target)) is not None:
            left, right = weights[0][our_edges[first]], weights[1][their_edges[second]]
            is_known = target.noise is not None and target.positions is None
            spread = 2 * np.array(target.noise) if is_known else width * weights[1].std(axis=0)
            gaussian = np.exp(-(((left - right) / np.where(spread > 0, spread, 1)) ** 2).mean(axis=1))
            values = self.edge_affinity(left, right) if self.edge_affinity else gaussian
        strong = values > NEGLIGIBLE
        return csr_array((values[strong], (tails[strong], heads[strong])), shape=(len(pairs),) * 2)


def walk_context(affinity: csr_array, walk: str) -> Array:
    """For each node of the product graph, the discounted sum of the walks that end there (equations 6 and 12)."""
    context = np.ones(affinity.shape[0])
    if walk == "none":
        return context
    # Columns sum to one, so the system is not symmetric; but it is a contraction, and plain iteration solves it.
    steps = affinity.multiply(1 / np.maximum(affinity.sum(axis=0), 1e-12)).tocsr()
    returns = np.asarray(steps.multiply(steps.T).sum(axis=1)).ravel() - 1 if walk == "backtrackless" else 0.0
    for _ in range(WALK_STEPS):
        context = (1 + DISCOUNT * (steps @ context)) / (1 + DISCOUNT**2 * returns)
    return context * (1 - DISCOUNT**2 if walk == "backtrackless" else 1.0)


def select(pairs: Array, node_scores: Array, affinity: csr_array) -> Array:
    """Solve the linear program, and return how far each pair of nodes is selected.

    A selected pair may use each of its two nodes' edges once. Summed, these bounds give the paper's edge and degree
    constraints; kept apart, they leave the relaxation far fewer fractional solutions.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array, triu

    links = triu(affinity + affinity.T, 1).tocoo()
    count, ends = len(pairs), np.stack([links.row, links.col]).astype(np.int64)
    rows, columns, values, bounds = [], [], [], list[float]()
    for side in range(2):
        nodes = np.unique(pairs[:, side], return_inverse=True)[1]
        rows.append(len(bounds) + nodes)
        columns.append(np.arange(count))
        bounds += [1.0] * (nodes.max() + 1)
        uses, use = np.unique(ends * count + nodes[ends[::-1]], return_inverse=True)
        rows += [len(bounds) + use.ravel(), len(bounds) + np.arange(len(uses))]
        columns += [count + np.tile(np.arange(links.nnz), 2), uses // count]
        values += [np.ones(count), np.ones(use.size), -np.ones(len(uses))]
        bounds += [0.0] * len(uses)
    constraints = coo_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))))
    scores = np.concatenate([node_scores, links.data])
    solution = linprog(-scores, A_ub=constraints.tocsr(), b_ub=bounds, bounds=(0, 1), method="highs")
    if solution.x is None:
        raise ImregError(f"the product graph's linear program failed: {solution.message}")
    return solution.x[:count]


def _shortlist(pairs: Array, similarity: Array, affinity: csr_array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The pairs that fit in the linear program, and the belief in each pair.

    Belief flows along the product graph's edges and is shared out among each node's partners. One belief hardens
    gradually, which suits graphs that mostly correspond; the other stays soft, which suits many outliers.
    """
    links = (affinity + affinity.T).tocsr()

    def shared(support: Array, sharpness: float) -> Array:
        shares = np.exp(sharpness * (support / max(support.max(), 1e-12) - 1))
        for _ in range(10):
            for side in range(2):
                totals = np.bincount(pairs[:, side], shares)[pairs[:, side]]
                shares /= np.maximum(totals, 1 if shape[side] > shape[1 - side] else 1e-300)
        return shares

    hard = soft = np.full(len(pairs), 1 / max(shape))
    for sharpness in np.geomspace(*SHARPNESS, SHORTLIST_STEPS):
        hard = (hard + shared(links @ hard + similarity, sharpness)) / 2
        support = links @ soft + similarity * soft + 1e-300
        soft = SOFTNESS * min(shape) * support / support.sum() + (1 - SOFTNESS) * shared(support, 0.75 * SHARPNESS[1])
    belief = (hard + soft / soft.max()) / 2
    is_leading = _rounded(pairs, belief, shape)
    order = np.argsort(-(soft + 0.3 * hard + 2 * is_leading), kind="stable")
    rank, edges = np.argsort(order), links.tocoo()
    edges_by_rank = np.cumsum(np.bincount(np.maximum(rank[edges.row], rank[edges.col]), minlength=len(pairs))) // 2
    size = max(int(np.searchsorted(edges_by_rank, PROGRAM_EDGES)), int(is_leading.sum()))
    return np.sort(order[: min(size, max(PROGRAM_EDGES, min(shape)))]), belief


def _rounded(pairs: Array, values: Array, shape: tuple[int, ...]) -> Array:
    """Which pairs the Hungarian method picks."""
    gains, allowed = np.zeros(shape), np.zeros(shape, bool)
    gains[tuple(pairs.T)], allowed[tuple(pairs.T)] = values, True
    return among(pairs, assigned(gains, allowed))


def _by_tail(ends: Array, count: int) -> tuple[Array, Array]:
    order = np.argsort(ends[:, 0], kind="stable")
    return order, np.searchsorted(ends[order, 0], np.arange(count + 1))


def _limit(query: Graph, target: Graph) -> str | None:
    if len(query) * len(target) > MAX_NODE_PAIRS or len(arcs(query)[0]) * len(arcs(target)[0]) > MAX_ARC_PAIRS:
        return f"{MAX_NODE_PAIRS:,} pairs of nodes and {MAX_ARC_PAIRS:,} pairs of arcs"
    return None
