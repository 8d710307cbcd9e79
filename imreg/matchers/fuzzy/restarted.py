"""Our form: relaxations at several sharpnesses, each finished with hard assignments. The best one wins."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array
from imreg.graphs.graph import Graph, Matching
from imreg.matchers.dense import assigned
from imreg.matchers.fuzzy.steps import edge_agreement, memberships, sinkhorn, unit_arcs
from imreg.native.fuzzy_compatibilities import compatibilities

ROUNDS = 12
SHARPNESS = 4, 1, 16  # powers of an edge's agreement; one relaxation is run for each, until one is convincing
RESTARTS = 10  # further relaxations, each with one pair fixed, that run while the best matching lacks an edge


def match_restarted(query: Graph, target: Graph, costs: Array, beta: float | None) -> Matching:
    """The best matching of several relaxations. Its score is the fraction of the query's edges and attributes kept."""
    ours, theirs = unit_arcs(query, target)
    allowed = np.isfinite(costs)
    # Equation 25 bars an image of lower degree. It is only discouraged here, so that a missing edge is not fatal.
    lacking = np.maximum(ours[..., 0].sum(axis=1)[:, None] - theirs[..., 0].sum(axis=1), 0)
    agreement = np.where(allowed, (1 - costs.clip(max=0.99)) ** 4 * np.maximum(0.5**lacking, 0.05), 0)
    relaxation = _Relaxation(ours, theirs, agreement, beta or 10.0)

    tried: list[tuple[float, float, Array]] = []
    for sharpness, fixed in relaxation.plans():
        pairs = assigned(sinkhorn(relaxation.run(sharpness, fixed))[:-1, :-1], allowed)
        pairs = relaxation.crisp(pairs, allowed)
        tried.append((*relaxation.merit(pairs), pairs))
        merit, missing, pairs = max(tried, key=lambda result: result[0])
        repeats = sum(abs(result[0] - merit) < 1e-9 for result in tried)
        is_perfect = merit > 1 - 1e-9
        is_settled = repeats > 1 or len(tried) >= len(SHARPNESS)
        if is_perfect or repeats > 2 or (is_settled and not missing):
            break
    return Matching(pairs, merit)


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
        shares = np.ones(self.agreement.shape)
        if fixed is not None:
            reach = edge_agreement(self.ours[fixed[0]][:, None], self.theirs[fixed[1]], sharpness)
            shares = np.where(self.ours[fixed[0], :, :1] > 0, reach, 1.0)
            shares[fixed[0]], shares[:, fixed[1]], shares[fixed] = 0, 0, 1
        for _ in range(ROUNDS):
            # Soft memberships keep all compatibilities low, so they are measured against the highest.
            compatibility = self._compatibilities(shares, sharpness)
            compatibility = np.pad(0.9 * compatibility / max(compatibility.max(), 1e-300), (0, 1))
            result = memberships(np.exp(-self.beta * compatibility), math.exp(-self.beta))
            shares = result[:-1, :-1]
        return result

    def crisp(self, pairs: Array, allowed: Array) -> Array:
        """Iterate with memberships of 0 and 1 while the merit rises. This settles what the relaxation left open."""
        while True:
            support = 1e-3 * self.agreement
            for node, image in pairs:
                support = support + self._support(self.ours[:, node][:, None], self.theirs[:, image])
            better = assigned(support * np.sqrt(self.agreement), allowed)
            if self.merit(better)[0] <= self.merit(pairs)[0]:
                return pairs
            pairs = better

    def merit(self, pairs: Array) -> tuple[float, float]:
        """From 0 to 1, how well the pairs keep edges and attributes; and how many arcs they lose."""
        ours = self.ours[np.ix_(pairs[:, 0], pairs[:, 0])]
        theirs = self.theirs[np.ix_(pairs[:, 1], pairs[:, 1])]
        total = self._support(ours, theirs).sum() + self.agreement[tuple(pairs.T)].sum()
        missing = float((ours[..., 0] > theirs[..., 0]).sum())
        return float(total / (self.ours[..., 0].sum() + len(self.ours))), missing

    def _support(self, ours: Array, theirs: Array) -> Array:
        extra = (theirs[..., 0] > ours[..., 0]) * 0.2  # of two embeddings, the induced one is likelier
        gap = 1 - edge_agreement(ours, theirs, 1)
        return (1 - np.minimum(2 * gap, 1) ** 2) - extra

    def _compatibilities(self, shares: Array, sharpness: int) -> Array:
        return compatibilities(self.ours, self.theirs, self.agreement, shares, sharpness)
