"""Consensus growth for graphs whose nodes have positions.

Matched neighbours predict where each node on the frontier lies, through a local affine map. A partner is accepted
when it is likelier to be the node's image than to lie there by chance. Every wave also judges each earlier match
again without its own vote, so a wrong one, even in the seed, is taken back.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from imreg.arrays import Array, determinants, inverses, median, one_to_one, spread
from imreg.graphs.graph import Graph, Matching, adjacency_of, derived, points_of
from imreg.threads import product

MAX_WAVES = 16
MAX_ANCHORS = 200  # matches that vote on predictions; more add cost and little precision
FIRST_RINGS = 3  # two triangulations of one scene differ edge by edge, so even the first wave looks past one ring
PRIOR_SPREAD = 0.3  # relative error of a seed's linear map
# Growth ends when the whole graph is in view and a wave enlarges the matching by no more than this factor.
SETTLED = 1.1
MEDIAN_CHI2 = 1.386  # the median of the chi-square distribution with two degrees of freedom
_BLOCK = 4096  # nodes predicted at a time


class Seed(NamedTuple):
    pairs: Array  # (2 or more, 2) query and target nodes
    linear: Array  # the 2x2 map around them


class Prediction(NamedTuple):
    """Where query nodes should lie in the target, with the variance of each axis and the local linear map."""

    nodes: Array
    positions: Array
    variances: Array
    linear: Array


class Partners(Protocol):
    def __call__(self, prediction: Prediction) -> tuple[Array, Array, Array]:
        """Possible partners: rows of the prediction, target nodes, and the log odds of each at zero residual."""


@dataclass(frozen=True)
class Grower:
    """Grows seeds into matchings.

    Attributes:
        bend: how far the true map may depart from affine, per unit of distance from the matched nodes.
        softness: in median edges, the radius within which neighbours vote equally.
        miss: the evidence against a matching from each node in view that finds no partner.
    """

    query: Graph
    target: Graph
    partners: Partners
    bend: float
    softness: float
    miss: float = 0.0

    def grow(self, seed: Seed, noise: float, least_noise: float | None = None) -> Matching | None:
        """Grow until nothing changes. With `least_noise`, the noise is estimated on the way, down to that value."""
        pairs, trust, rings, score = seed.pairs, np.ones(len(seed.pairs)), FIRST_RINGS, 0.0
        for wave in range(MAX_WAVES):
            nodes = self._in_view(pairs[:, 0], rings)
            prediction = self._predict(nodes, pairs, trust, seed.linear, noise, leave_out=wave > 0)
            rows, targets, odds = self.partners(prediction)
            residuals = points_of(self.target)[targets] - prediction.positions[rows]
            misfit = (residuals[:, 0] ** 2 + residuals[:, 1] ** 2) / prediction.variances[rows]
            evidence = odds - misfit / 2
            kept = np.flatnonzero(evidence > 0)
            kept = kept[one_to_one(rows[kept], targets[kept], -evidence[kept])]
            before, pairs = len(pairs), np.column_stack([nodes[rows[kept]], targets[kept]])
            trust = np.minimum(evidence[kept], 3) / (1 + misfit[kept] / 4)
            score = float(evidence[kept].sum()) - self.miss * (len(nodes) - len(kept))
            if len(pairs) < min(3 + wave, self._fewest) or (wave < 3 and score < 0):
                return None
            if least_noise is not None and len(pairs) >= 8:
                ratio = np.sqrt(median(misfit[kept]) / MEDIAN_CHI2)
                noise = max(least_noise, noise * float(np.clip(1.2 * ratio, 0.5, 1.3)))
            if wave and len(nodes) == len(self.query) and len(pairs) <= SETTLED * before:
                break
            rings *= 2
        return Matching(pairs, score)

    def _in_view(self, matched: Array, rings: int) -> Array:
        """The nodes within `rings` edges of a matched one. Once that would span the graph, all nodes."""
        count = len(self.query)
        if 12 * rings**2 > count:
            return np.arange(count)
        adjacency = adjacency_of(self.query)
        seen = np.zeros(count, bool)
        seen[matched] = True
        for _ in range(rings):
            seen[adjacency.nodes[seen[adjacency.owners]]] = True
        return np.flatnonzero(seen)

    def _predict(
        self, nodes: Array, pairs: Array, trust: Array, prior: Array, noise: float, leave_out: bool
    ) -> Prediction:
        """Predict by moving least squares, regularised towards the `prior` map where the anchors leave it open."""
        voters = spread(len(pairs), MAX_ANCHORS)
        anchors, trust = pairs[voters], trust[voters]
        origin = points_of(self.query)[anchors[0, 0]]
        source, points = points_of(self.query)[anchors[:, 0]] - origin, points_of(self.query)[nodes] - origin
        image = points_of(self.target)[anchors[:, 1]]
        both = np.column_stack([source, image - image[0]])
        terms = np.column_stack([both, (both[:, :, None] * source[:, None, :]).reshape(-1, 8)])
        own = np.searchsorted(nodes, anchors[:, 0]) if leave_out else None
        moments, votes = _weighted_means(points, source, terms, trust, own, self._radius)

        means = moments[:, :4]
        covariances = moments[:, 4:].reshape(-1, 4, 2) - means[:, :, None] * means[:, None, :2]
        area_scale = abs(float(determinants(prior)))
        ridge = (noise**2 / (PRIOR_SPREAD**2 * area_scale * votes))[:, None, None]
        precision = inverses(covariances[:, :2] + ridge * np.eye(2))
        linear = (covariances[:, 2:] + ridge * prior) @ precision
        offsets = points - means[:, :2]
        leverage = np.einsum("ni,nij,nj->n", offsets, precision, offsets).clip(0)
        distance2 = (offsets**2).sum(axis=1) + (covariances[:, 0, 0] + covariances[:, 1, 1]).clip(0) / 4
        variances = noise**2 * (1 + (1 + leverage) / votes) + self.bend**2 * area_scale * distance2
        return Prediction(nodes, image[0] + means[:, 2:] + np.einsum("nij,nj->ni", linear, offsets), variances, linear)

    @property
    def _fewest(self) -> int:
        """The smallest matching worth keeping. A small query may have no more than two nodes in common."""
        return 2 + int(np.searchsorted([20, 100, 200], len(self.query), side="right"))

    @property
    def _radius(self) -> float:
        return self.softness * derived(self.query, typical_edge)


def typical_edge(graph: Graph) -> float:
    """The median edge length."""
    return (median(graph.lengths) if len(graph.edges) else 0.0) or 1.0


def _weighted_means(
    points: Array, anchors: Array, terms: Array, trust: Array, own: Array | None, radius: float
) -> tuple[Array, Array]:
    """For each point, the mean of the anchors' `terms` and its effective sample size.

    The weights are proportional to `trust`, and fall with the fourth power of the distance.
    """
    means, votes = np.empty((len(points), terms.shape[1])), np.empty(len(points))
    points, anchors = points / radius, anchors / radius
    left = np.column_stack([points, (points**2).sum(axis=1) + 1, np.ones(len(points))])
    right = np.vstack([-2 * anchors.T, np.ones(len(anchors)), (anchors**2).sum(axis=1)]) / np.sqrt(trust)
    for start in range(0, len(points), _BLOCK):
        block = slice(start, start + _BLOCK)
        weights = product(left[block], right)
        np.reciprocal(np.square(weights, out=weights), out=weights)
        if own is not None:
            here = np.flatnonzero((own >= start) & (own < start + _BLOCK))
            weights[own[here] - start, here] = 0
        total = weights.sum(axis=1)
        means[block] = product(weights, terms) / total[:, None]
        votes[block] = total**2 / np.einsum("ij,ij->i", weights, weights)
    return means, votes
