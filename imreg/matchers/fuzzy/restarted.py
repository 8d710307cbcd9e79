"""Our form: relaxations at several sharpnesses, each finished with hard assignments. The best one wins."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.graphs.graph import Graph, Matching
from imreg.matchers.dense import assigned
from imreg.matchers.fuzzy.steps import edge_agreement, memberships, sinkhorn, unit_arcs
from imreg.native.fuzzy_compatibilities import compatibilities

ROUNDS = 12
SHARPNESS = 4, 1, 16  # powers of an edge's agreement; one relaxation is run for each, until one is convincing
RESTARTS = 10  # further relaxations, each with one pair fixed, that run while the best matching lacks an edge
USUAL_BETA = 10.0
SURE_REPEATS = 3  # a result that this many relaxations reach is final, whatever it lacks
SAME_MERIT = 1e-9
MOST_COST = 0.99  # so that the most unlike nodes can still be paired
NODE_SHARPNESS = 4  # the power of two nodes' agreement
LACKING_EDGE, LACKING_EDGES = 0.5, 0.05  # the factor on that agreement for each edge that an image lacks, and for all
HIGHEST_COMPATIBILITY = 0.9
EXTRA_EDGE = 0.2  # what an edge among the images costs if the query lacks it: the induced copy is the likelier
TIE_BREAK = 1e-3  # the weight of the nodes' own agreement, beside the support of their edges


class _Result(NamedTuple):
    pairs: Array
    merit: float  # from 0 to 1, how well the pairs keep edges and attributes
    lacks_edges: bool


def match_restarted(query: Graph, target: Graph, costs: Array, beta: float | None) -> Matching:
    """The best matching of several relaxations. Its score is the fraction of the query's edges and attributes kept."""
    ours, theirs = unit_arcs(query, target)
    allowed = np.isfinite(costs)
    # Equation 25 bars an image of lower degree. It is only discouraged here, so that a missing edge is not fatal.
    lacking = np.maximum(ours[..., 0].sum(axis=1)[:, None] - theirs[..., 0].sum(axis=1), 0)
    by_degree = np.maximum(LACKING_EDGE**lacking, LACKING_EDGES)
    by_attributes = (1 - costs.clip(max=MOST_COST)) ** NODE_SHARPNESS
    relaxation = _Relaxation(ours, theirs, np.where(allowed, by_attributes * by_degree, 0), beta or USUAL_BETA)

    tried: list[_Result] = []
    for sharpness, fixed in relaxation.plans():
        pairs = assigned(sinkhorn(relaxation.run(sharpness, fixed))[:-1, :-1], allowed)
        tried.append(relaxation.judged(relaxation.crisp(pairs, allowed)))
        best = max(tried, key=lambda result: result.merit)
        repeats = sum(best.merit - result.merit < SAME_MERIT for result in tried)
        is_perfect = best.merit > 1 - SAME_MERIT
        is_settled = repeats > 1 or len(tried) >= len(SHARPNESS)
        if is_perfect or repeats >= SURE_REPEATS or (is_settled and not best.lacks_edges):
            break
    return Matching(best.pairs, best.merit)


@dataclass(frozen=True)
class _Relaxation:
    ours: Array  # see dense_arcs
    theirs: Array
    agreement: Array  # the similarity of each pair of nodes by their own attributes
    beta: float

    def plans(self) -> Iterator[tuple[int, tuple[int, int] | None]]:
        """The sharpness of each relaxation, and the pair that it takes as given."""
        yield from ((sharpness, None) for sharpness in SHARPNESS)
        first = self._compatibilities(np.ones(self.agreement.shape), SHARPNESS[0])
        hub = int(self.ours[..., 0].sum(axis=1).argmax())
        yield from ((SHARPNESS[0], (hub, int(image))) for image in np.argsort(-first[hub], kind="stable")[:RESTARTS])

    def run(self, sharpness: int, fixed: tuple[int, int] | None) -> Array:
        """The memberships, with the dummies', after a relaxation."""
        shares = np.ones(self.agreement.shape) if fixed is None else self._given(*fixed, sharpness)
        for _ in range(ROUNDS):
            # Soft memberships keep all compatibilities low, so they are measured against the highest.
            compatibility = self._compatibilities(shares, sharpness)
            compatibility = np.pad(HIGHEST_COMPATIBILITY * compatibility / max(compatibility.max(), 1e-300), (0, 1))
            result = memberships(np.exp(-self.beta * compatibility), math.exp(-self.beta))
            shares = result[:-1, :-1]
        return result

    def _given(self, node: int, image: int, sharpness: int) -> Array:
        """The first memberships if one pair is certain: the node's neighbours go to those of its image."""
        is_neighbour = self.ours[node, :, :1] > 0
        shares = np.where(is_neighbour, edge_agreement(self.ours[node][:, None], self.theirs[image], sharpness), 1.0)
        shares[node] = 0
        shares[:, image] = 0
        shares[node, image] = 1
        return shares

    def crisp(self, pairs: Array, allowed: Array) -> Array:
        """Iterate with memberships of 0 and 1 while the merit rises. This settles what the relaxation left open."""
        while True:
            support = TIE_BREAK * self.agreement
            for node, image in pairs:
                support = support + self._support(self.ours[:, node][:, None], self.theirs[:, image])
            better = assigned(support * np.sqrt(self.agreement), allowed)
            if self.judged(better).merit <= self.judged(pairs).merit:
                return pairs
            pairs = better

    def judged(self, pairs: Array) -> _Result:
        ours = self.ours[np.ix_(pairs[:, 0], pairs[:, 0])]
        theirs = self.theirs[np.ix_(pairs[:, 1], pairs[:, 1])]
        total = self._support(ours, theirs).sum() + self.agreement[tuple(pairs.T)].sum()
        most = self.ours[..., 0].sum() + len(self.ours)
        return _Result(pairs, float(total / most), lacks_edges=bool((ours[..., 0] > theirs[..., 0]).any()))

    def _support(self, ours: Array, theirs: Array) -> Array:
        """1 for two equal arcs, falling to 0 where their weights differ by half their span, or one is absent."""
        is_extra = theirs[..., 0] > ours[..., 0]
        gap = 1 - edge_agreement(ours, theirs, 1)
        return (1 - np.minimum(2 * gap, 1) ** 2) - EXTRA_EDGE * is_extra

    def _compatibilities(self, shares: Array, sharpness: int) -> Array:
        return compatibilities(self.ours, self.theirs, self.agreement, shares, sharpness)
