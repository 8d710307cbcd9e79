"""Our form: walks on the product graph draw up a shortlist of pairs, and a tighter linear program selects from it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import edge_weights
from imreg.graphs.graph import Graph, Matching
from imreg.matchers.dense import rounded
from imreg.matchers.product_graph.product import Affinity, maximised, product_graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEGLIGIBLE = 0.02  # edge affinities below this are dropped
PROGRAM_EDGES = 1800  # variables for pairs of edges that the linear program may have
SHORTLIST_STEPS = 40
SHARPNESS = 4, 40  # the softmax's inverse temperature when belief is normalised, at the first step and the last
LEAST_FLOW = 0.1  # the least fraction of the flow that is kept when the echo, which is only an estimate, is subtracted
SOFTNESS = 0.8  # the fraction of the soft belief that propagates without the softmax
SOFT_SHARPNESS = 30  # the inverse temperature for the rest of it
SINKHORN_STEPS = 10
# A pair's place on the shortlist is by its soft belief, plus its hard one and being its nodes' best at these weights.
HARD_WEIGHT, LEADING_WEIGHT = 0.3, 2.0
TIE_BREAK = 0.01  # the weight of the belief, beside what the linear program selects
# The widths of the default edge kernel, in standard deviations of the weights: for deformed graphs, and for exact ones.
WIDE, NARROW = 1.0, 0.2


def match_shortlisted(
    query: Graph, target: Graph, pairs: Array, similarity: Array, edge_affinity: Affinity | None, walk: str
) -> Matching:
    """Match by shortlist and linear program. The score is the total affinity of the matched nodes and arcs."""
    is_width_unknown = edge_weights(query, target) is not None and edge_affinity is None and target.noise is None
    widths = (WIDE, NARROW) if is_width_unknown else (WIDE,)
    products = [product_graph(query, target, pairs, edge_affinity, width, NEGLIGIBLE) for width in widths]
    rivals = [_chosen(pairs, similarity, affinity, (len(query), len(target)), walk) for affinity in products]
    scores = [float(chosen @ (products[0] @ chosen + similarity)) for chosen in rivals]
    return Matching(pairs[rivals[int(np.argmax(scores))] > 0], max(scores))


def _chosen(pairs: Array, similarity: Array, affinity: csr_array, shape: tuple[int, ...], walk: str) -> Array:
    """1 for each pair of the best matching, and 0 for the others."""
    links = (affinity + affinity.T).tocsr()
    hard, soft = _beliefs(pairs, similarity, links, shape, walk)
    belief = (hard + soft / soft.max()) / 2
    is_leading = rounded(pairs, belief, shape)
    order = np.argsort(-(soft + HARD_WEIGHT * hard + LEADING_WEIGHT * is_leading), kind="stable")
    size = max(_affordable(links, order), int(is_leading.sum()))
    kept = np.sort(order[: min(size, max(PROGRAM_EDGES, min(shape)))])

    selection = select(pairs[kept], similarity[kept], affinity[kept][:, kept])
    chosen = np.zeros(len(pairs))
    chosen[kept] = rounded(pairs[kept], selection + TIE_BREAK * belief[kept], shape)
    return chosen


def _affordable(links: csr_array, order: Array) -> int:
    """How many of the pairs, in this order, have no more edges among them than the linear program may."""
    ranks = np.argsort(order)
    tails, heads = links.tocoo().coords
    edges_so_far = np.cumsum(np.bincount(np.maximum(ranks[tails], ranks[heads]), minlength=len(order))) // 2
    return int(np.searchsorted(edges_so_far, PROGRAM_EDGES))


def select(pairs: Array, node_scores: Array, affinity: csr_array) -> Array:
    """Solve the linear program, and return how far each pair of nodes is selected.

    A selected pair may use each of its two nodes' edges once. Summed, these bounds give the paper's edge and degree
    constraints; kept apart, they leave the relaxation far fewer fractional solutions.
    """
    from scipy.sparse import coo_array, triu

    links = triu(affinity + affinity.T, 1).tocoo()
    count = len(pairs)  # the variables are the pairs, and then the links between them
    ends = np.stack([links.row, links.col]).astype(np.int64)
    rows = []
    columns = []
    values = []
    bounds: list[float] = []
    for side in range(2):
        nodes = np.unique(pairs[:, side], return_inverse=True)[1]
        # Each node is in one pair at most.
        rows.append(len(bounds) + nodes)
        columns.append(np.arange(count))
        values.append(np.ones(count))
        bounds += [1.0] * (nodes.max() + 1)
        # The links from a pair to those that hold one node sum to no more than the pair itself.
        uses, use = np.unique(ends * count + nodes[ends[::-1]], return_inverse=True)
        rows += [len(bounds) + use.ravel(), len(bounds) + np.arange(len(uses))]
        columns += [count + np.tile(np.arange(links.nnz), 2), uses // count]
        values += [np.ones(use.size), -np.ones(len(uses))]
        bounds += [0.0] * len(uses)
    constraints = coo_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))))
    return maximised(np.concatenate([node_scores, links.data]), constraints.tocsr(), np.array(bounds))[:count]


def _beliefs(
    pairs: Array, similarity: Array, links: csr_array, shape: tuple[int, ...], walk: str
) -> tuple[Array, Array]:
    """A hard and a soft belief in each pair.

    Belief propagates along the product graph's links and is normalised over each node's partners. The hard one is
    annealed, which suits graphs that mostly correspond. The soft one follows the `walk`, which suits many outliers.
    """

    def shared(support: Array, sharpness: float) -> Array:
        shares = np.exp(sharpness * (support / max(support.max(), 1e-12) - 1))
        for _ in range(SINKHORN_STEPS):
            for side in range(2):
                totals = np.bincount(pairs[:, side], shares)[pairs[:, side]]
                may_stay_unmatched = shape[side] > shape[1 - side]
                shares /= np.maximum(totals, 1 if may_stay_unmatched else 1e-300)
        return shares

    hard = soft = np.full(len(pairs), 1 / max(shape))
    echo = np.zeros(len(pairs))
    returns = np.asarray(links.multiply(links).sum(axis=1)).ravel()
    for sharpness in np.geomspace(*SHARPNESS, SHORTLIST_STEPS):
        hard = (hard + shared(links @ hard + similarity, sharpness)) / 2
        if walk == "none":
            soft = hard
            continue
        flow = links @ soft
        support = np.maximum(flow - echo, LEAST_FLOW * flow) + similarity * soft + 1e-300
        gain = SOFTNESS * min(shape) / support.sum()
        if walk == "backtrackless":  # as in the paper's equation 13: take off what will come straight back
            echo = gain * returns * soft
        soft = gain * support + (1 - SOFTNESS) * shared(support, SOFT_SHARPNESS)
    return hard, soft
