"""The method as published: contextual similarities (section 3), then one linear program (section 4)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import arcs
from imreg.graphs.graph import Graph, Matching
from imreg.matchers.dense import rounded
from imreg.matchers.product_graph.product import Affinity, maximised, product_graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

# The discount lambda of each walk. The paper's rule gives 1, but the series of random walks diverges there, and that of
# backtrackless walks already at 0.618.
DISCOUNTS = {"random": 0.99, "backtrackless": 0.6}
WALK_STEPS = 1000  # after this many terms, the remainder of either series is under 1e-4 of it


def match_as_published(
    query: Graph, target: Graph, pairs: Array, similarity: Array, edge_affinity: Affinity | None, walk: str
) -> Matching:
    """Run the published method. The score is equation 16 at the linear program's optimum."""
    affinity = product_graph(query, target, pairs, edge_affinity, width=1.0, least=-np.inf)
    node_scores = walk_context(affinity, similarity / max(similarity.sum(), 1e-300), walk)
    tails, heads = affinity.tocoo().coords
    scores = np.concatenate([node_scores, edge_scores(node_scores, affinity)])
    limits = constraints(query, target, pairs, tails, heads)
    selected = maximised(scores / max(scores.max(), 1e-300), *limits, method="highs-ipm")  # thrice as fast at this size
    # Where the program leaves a tie, or a node out, the contextual similarity decides.
    values = selected[: len(pairs)] + 1e-6 * node_scores / max(node_scores.max(), 1e-300)
    return Matching(pairs[rounded(pairs, values, (len(query), len(target)))], float(scores @ selected))


def walk_context(affinity: csr_array, similarity: Array, walk: str) -> Array:
    """For each node of the product graph, the discounted sum of the walks that end there (equations 6 and 12).

    A walk starts with its first node's similarity, as the text after equation 12 has it.
    """
    if walk == "none":
        return similarity
    # Columns sum to one, so the system is not symmetric; but it is a contraction, and plain iteration solves it.
    steps = affinity.multiply(1 / np.maximum(affinity.sum(axis=0), 1e-12)).tocsr()
    discount = DISCOUNTS[walk]
    if walk == "backtrackless":
        returns = np.asarray(steps.multiply(steps.T).sum(axis=1)).ravel()  # the weight of going out and straight back
        diagonal = 1 + discount**2 * (returns - 1)
        scale = 1 - discount**2
    else:
        diagonal = np.ones(len(similarity))
        scale = 1.0
    context = similarity
    for _ in range(WALK_STEPS):
        context = (similarity + discount * (steps @ context)) / diagonal
    return context * scale


def edge_scores(node_scores: Array, affinity: csr_array) -> Array:
    """The paper's S_E: a node's score is divided among its arcs, and each arc sums the parts from its two ends.

    The arc's own affinity plays no part.
    """
    tails, heads = affinity.tocoo().coords
    shares = node_scores / np.maximum(np.diff(affinity.indptr), 1)
    return shares[tails] + shares[heads]


def constraints(query: Graph, target: Graph, pairs: Array, tails: Array, heads: Array) -> tuple[sparray, Array]:
    """The linear program's constraint matrix and upper bounds.

    The variables are x, one for each pair of nodes, followed by y, one for each arc of the product graph.
    """
    from scipy.sparse import block_array, coo_array, diags_array

    def summed_by(keys: Array) -> sparray:
        groups = np.unique(keys, return_inverse=True)[1]
        shape = groups.max(initial=0) + 1, len(keys)
        return coo_array((np.ones(len(keys)), (groups, np.arange(len(keys)))), shape=shape)

    at_most_once = []
    for nodes in pairs.T:  # the pattern's, then the target's: each node, and each edge
        at_most_once += [[summed_by(nodes), None], [None, summed_by(nodes[tails] << 32 | nodes[heads])]]
    within_degree = []
    for end, ends in enumerate((tails, heads)):  # outward, then inward
        ours, theirs = (np.bincount(arcs(graph)[0][:, end], minlength=len(graph)) for graph in (query, target))
        incident = coo_array((np.ones(len(ends)), (ends, np.arange(len(ends)))), shape=(len(pairs), len(ends)))
        within_degree.append([diags_array(-1.0 * np.minimum(ours[pairs[:, 0]], theirs[pairs[:, 1]])), incident])
    matrix = block_array(at_most_once + within_degree, format="csr")
    degree_rows = 2 * len(pairs)
    return matrix, np.concatenate([np.ones(matrix.shape[0] - degree_rows), np.zeros(degree_rows)])
