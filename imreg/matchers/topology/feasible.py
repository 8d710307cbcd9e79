"""The feasible set (the paper's equations 4 and 5): the matchings of some nodes that their noise could explain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.graphs.graph import Candidates, Graph, adjacency_of, derived
from imreg.matchers.topology.shingles import Quantity
from imreg.matchers.topology.units import ShingleIndex

# The paper keeps each shingle's top k, and gives no k. Here it is as many as the noise could explain, up to TOP_K.
TOP_K = 300
REACH = 3.0  # standard deviations, for each of a shingle's values
MOST_WAYS = 300_000  # the most ways to add one node; a larger set is abandoned, as it is far from unique

Links = list[tuple[int, int]]  # edges, between columns of `Partial`


def is_feasible(residuals: Array, sigma: float, alpha: float, threshold: str) -> Array:
    """Which rows of (units, edges) residuals lie in the feasible set, which holds a true unit with chance 1 - alpha.

    NaN stands for an edge that a unit lacks.
    """
    from scipy.special import chdtri, ndtri

    counts = np.maximum(np.isfinite(residuals).sum(axis=1), 1)
    if threshold == "mean":  # the paper's equation 5, in which errors of opposite sign cancel
        return np.abs(np.nansum(residuals, axis=1)) / counts <= ndtri(1 - alpha / 2) * sigma / np.sqrt(counts)
    limits = chdtri(np.arange(1, residuals.shape[1] + 2), alpha)
    return np.nansum(residuals**2, axis=1) <= sigma**2 * limits[counts - 1]


class Partial(NamedTuple):
    """Some query nodes, the edges among them, and (matchings, nodes) their images."""

    nodes: list[int]
    links: Links
    images: Array

    def where(self, kept: Array) -> Partial:
        return self._replace(images=self.images[kept])

    def parts(self, span: int, since: int = 0) -> Array:
        """The columns of each edge (`span` 2), or of each shingle with its shared node first (`span` 3).

        Only those that include a column from `since` on are returned.
        """
        parts: Sequence[tuple[int, ...]] = self.links
        if span == 3:
            arcs = [*self.links, *((second, first) for first, second in self.links)]
            parts = [(tail, one, other) for tail, one in arcs for same, other in arcs if same == tail and one < other]
        return np.array([part for part in parts if max(part) >= since], int).reshape(-1, span)


@dataclass(frozen=True)
class FeasibleSets:
    """Builds partial matchings node by node, under the paper's threshold.

    Its four constraints (section 3.2) hold because each row is one mapping of nodes that keeps every edge.
    """

    query: Graph
    target: Graph
    candidates: Candidates | None
    quantity: Quantity
    sigma: float
    alpha: float

    def of_simplex(self, simplex: list[int]) -> Partial:
        matches = self._starts(simplex[:3])
        for node in simplex[len(matches.nodes) :]:
            matches = self.similar(self.extended(matches, node))
        return self.feasible(matches)

    def extended(self, matches: Partial, node: int) -> Partial:
        """Every way to give one more node an image that keeps its edges to the others."""
        adjacency = adjacency_of(self.target)
        column = len(matches.nodes)
        linked = np.flatnonzero(adjacency_of(self.query).find(np.array(matches.nodes), np.array(node)) >= 0)
        anchors = matches.images[:, linked[-1]]
        counts = adjacency.starts[anchors + 1] - adjacency.starts[anchors]
        if counts.sum() > MOST_WAYS:
            anchors, counts = anchors[:0], counts[:0]
        earlier = np.repeat(matches.images[: len(counts)], counts, axis=0)
        images = adjacency.nodes[adjacency.entries(anchors)]
        is_open = (earlier != images[:, None]).all(axis=1)
        is_open &= (adjacency.find(earlier[:, linked[:-1]], images[:, None]) >= 0).all(axis=1)
        if self.candidates is not None:
            is_open &= np.isin(images, self._listed(node))
        links = [*matches.links, *((other, column) for other in linked.tolist())]
        return Partial([*matches.nodes, node], links, np.column_stack([earlier, images])[is_open])

    def similar(self, matches: Partial) -> Partial:
        """Equation 11: keep the matchings whose newest shingles are within `REACH` of the query's."""
        is_far = np.abs(self.residuals(matches, len(matches.nodes) - 1)) > REACH
        return matches.where(np.count_nonzero(is_far, axis=1) == 0)

    def feasible(self, matches: Partial, since: int = 0) -> Partial:
        """Equations 4 and 5: keep the feasible matchings, judged by the parts that the columns from `since` on add."""
        return matches.where(is_feasible(self.residuals(matches, since), 1.0, self.alpha, "mean"))

    def residuals(self, matches: Partial, since: int = 0) -> Array:
        """(matchings, values) in standard deviations; infinite for an arc that the target lacks."""
        parts = matches.parts(self.quantity.span, since)
        return self._against(np.array(matches.nodes)[parts], self.quantity.of(self.target, matches.images[:, parts]))

    def _against(self, parts: Array, theirs: Array) -> Array:
        differences = self.quantity.of(self.query, parts) - np.where(np.isnan(theirs), np.inf, theirs)
        scaled = differences / (self.sigma * self.quantity.noise(self.query, parts))
        return scaled.reshape(len(theirs), scaled.shape[1] * scaled.shape[2])

    def _starts(self, face: list[int]) -> Partial:
        """The first partial matchings: one node with its candidates or, without a shortlist, `face` with its top k."""
        if self.candidates is not None:
            return Partial(face[:1], [], self._listed(face[0])[:, None])
        theirs, values, keys = derived(self.target, _faces, self.quantity, len(face))
        parts = np.array(face)[theirs.parts(self.quantity.span)]
        rows = np.arange(len(values))
        key = self.quantity.of(self.query, parts)[0, 0] if len(parts) else np.nan
        if np.isfinite(key):
            reach = REACH * self.sigma * self.quantity.noise(self.query, parts)[0, 0]
            rows = rows[np.searchsorted(keys, key - reach, "left") : np.searchsorted(keys, key + reach, "right")]
        misses = np.abs(np.nan_to_num(self._against(parts, values[rows])).clip(-2 * REACH, 2 * REACH))
        is_near = (misses <= REACH).all(axis=1)
        nearest = rows[is_near][np.argsort(misses[is_near].sum(axis=1), kind="stable")[:TOP_K]]
        return Partial(face, theirs.links, theirs.images[nearest])

    def _listed(self, node: int) -> Array:
        assert self.candidates is not None
        return self.candidates.pairs[self.candidates.pairs[:, 0] == node, 1]


def _faces(graph: Graph, quantity: Quantity, size: int) -> tuple[Partial, Array, Array]:
    """All edges or triangles in every order of their nodes, their values, and their sort keys (the first value)."""
    simplexes = derived(graph, ShingleIndex.of).simplexes(size - 1)
    orders = list(permutations(range(size)))
    faces = Partial([], list(combinations(range(size), 2)), simplexes[:, orders].reshape(-1, size))
    values = quantity.of(graph, faces.images[:, faces.parts(quantity.span)])
    keys = values[:, :1, 0].sum(axis=1)
    order = np.argsort(keys, kind="stable")
    return faces.where(order), values[order], keys[order]
