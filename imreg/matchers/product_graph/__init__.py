"""Dutta, Lladós, Bunke and Pal: contextual similarities on the tensor product graph, then a linear program."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array
from imreg.errors import require_choice
from imreg.graphs.attributes import arcs
from imreg.graphs.graph import Candidates, Graph, Matching
from imreg.matchers.dense import solve_densely
from imreg.matchers.product_graph.product import Affinity
from imreg.matchers.product_graph.published import match_as_published
from imreg.matchers.product_graph.shortlisted import match_shortlisted
from imreg.matchers.protocol import FORMS, Form

WALKS = "backtrackless", "random", "none"
NODE_SHARPNESS = 3.0  # how steeply two nodes' similarity falls with their cost, which runs from 0 to 1
MAX_NODE_PAIRS = 250_000
MAX_ARC_PAIRS = {"imreg": 8_000_000, "paper": 200_000}  # the paper's program has a variable for each


@dataclass(frozen=True)
class ProductGraph:
    """Select nodes and edges of the product graph by linear programming. For small, deformed graphs with outliers.

    Attributes:
        walk: how context enters a pair's similarity: "backtrackless" (PG-B), "random" (PG-R) or "none" (PG-N).
        edge_affinity: maps two (n, attributes) arrays of weights to n similarities from 0 to 1. By default a Gaussian
            as wide as the weights' own spread.
        node_affinity: the same for two arrays of feature vectors.
        form: "paper" is the published algorithm, with none of our additions.
    """

    walk: str = "backtrackless"
    edge_affinity: Affinity | None = None
    node_affinity: Affinity | None = None
    form: Form = "imreg"

    def __post_init__(self) -> None:
        require_choice("walk", self.walk, WALKS)
        require_choice("form", self.form, FORMS)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching; for keypoints, one for each window."""
        return solve_densely("product-graph", self._solve, self._limit, (query, target), candidates)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        pairs = np.argwhere(np.isfinite(costs))
        similarity = np.exp(-NODE_SHARPNESS * costs[tuple(pairs.T)])
        if self.node_affinity and isinstance(query.features, np.ndarray) and isinstance(target.features, np.ndarray):
            similarity = self.node_affinity(query.features[pairs[:, 0]], target.features[pairs[:, 1]])
        solve = match_as_published if self.form == "paper" else match_shortlisted
        return solve(query, target, pairs, similarity, self.edge_affinity, self.walk)

    def _limit(self, query: Graph, target: Graph) -> str | None:
        most = MAX_ARC_PAIRS[self.form]
        if len(query) * len(target) > MAX_NODE_PAIRS or len(arcs(query)[0]) * len(arcs(target)[0]) > most:
            return f"{MAX_NODE_PAIRS:,} pairs of nodes and {most:,} pairs of arcs"
        return None
