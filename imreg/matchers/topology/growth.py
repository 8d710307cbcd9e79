"""Consensus growth for graphs whose nodes have positions.

Matched neighbours predict where each node on the frontier lies, through a local affine map. A partner is accepted
when it is likelier to be the node's image than to lie there by chance. Every wave also judges each earlier match
again without its own vote, so a wrong one, even in the seed, is taken back.

The steps of a wave are in `native/growth.c`.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

from imreg.arrays import Array, median
from imreg.graphs.graph import Graph, Matching, adjacency_of, derived, points_of
from imreg.native.growth import Growth

MAX_WAVES = 16
TRIAL_WAVES = 3  # in these first waves, a matching with more evidence against it than for it is given up
FIRST_RINGS = 3  # two triangulations of one scene differ edge by edge, so even the first wave looks past one ring
RING_AREA = 12  # r rings around a matching hold about this many times r squared nodes
# Growth ends when the whole graph is in view and a wave enlarges the matching by no more than this factor.
SETTLED = 1.1
# A matching needs two pairs, since a small query may have no more in common; and one more from each of these sizes on.
LARGER_QUERIES = 20, 100, 200
NOISE_SAMPLE = 8  # matches needed to estimate the noise
MEDIAN_CHI2 = 1.386  # the median of the chi-square distribution with two degrees of freedom
NOISE_MARGIN = 1.2  # the accepted matches understate the noise, since the worst were refused
NOISE_STEPS = 0.5, 1.3  # the least and greatest factor by which one wave may change the estimate


class Seed(NamedTuple):
    pairs: Array  # (2 or more, 2) query and target nodes
    linear: Array  # the 2x2 map around them


class Grower:
    """Grows seeds into matchings, one at a time.

    Args:
        bend: how far the true map may depart from affine, per unit of distance from the matched nodes.
        softness: in median edges, the radius within which neighbours vote equally.
        miss: the evidence against a matching from each node in view that finds no partner.
    """

    def __init__(self, query: Graph, target: Graph, bend: float, softness: float, miss: float = 0.0):
        adjacency = adjacency_of(query)
        radius = softness * derived(query, typical_edge)
        self.growth = Growth(points_of(query), points_of(target), adjacency.starts, adjacency.nodes, bend, radius)
        self._miss = miss
        self._node_count = len(query)
        self._fewest_pairs = 2 + bisect_right(LARGER_QUERIES, len(query))

    def grow(
        self, seed: Seed, partners: Callable[[], Array], noise: float, least_noise: float | None = None
    ) -> Matching | None:
        """Grow until the matching settles; None if it comes to nothing.

        Args:
            partners: lists possible partners for the current predictions of `self.growth`.
            noise: the standard deviation of a right pair's residual in the target.
            least_noise: if given, the noise is estimated on the way, down to this value.
        """
        growth = self.growth
        growth.start(seed.pairs, seed.linear)
        for wave in range(MAX_WAVES):
            size_before = len(growth)
            in_view = growth.look(self._rings(wave))
            growth.predict(noise, leave_out=wave > 0)
            evidence = growth.accept(partners())
            score = evidence - self._miss * (in_view - len(growth))
            if self._has_failed(wave, len(growth), score):
                return None
            if wave > 0 and in_view == self._node_count and len(growth) <= SETTLED * size_before:
                break
            if least_noise is not None and len(growth) >= NOISE_SAMPLE:
                noise = max(least_noise, noise * _noise_factor(growth.matches["misfit"]))
        return Matching(growth.matches["pair"].copy(), score)

    def _rings(self, wave: int) -> int | None:
        """How many edges from the matching a wave looks; None once that would span the graph."""
        rings = FIRST_RINGS * 2**wave
        return None if RING_AREA * rings**2 > self._node_count else rings

    def _has_failed(self, wave: int, size: int, score: float) -> bool:
        """A triangle must survive the first wave, and each later one must add a pair until there are enough."""
        is_too_small = size < min(3 + wave, self._fewest_pairs)
        return is_too_small or (wave < TRIAL_WAVES and score < 0)


def _noise_factor(misfits: Array) -> float:
    """By what to multiply the noise, so that these squared Mahalanobis distances would have their expected median."""
    factor = NOISE_MARGIN * math.sqrt(median(misfits) / MEDIAN_CHI2)
    return min(max(factor, NOISE_STEPS[0]), NOISE_STEPS[1])


def typical_edge(graph: Graph) -> float:
    """The median edge length, or one if that is zero or there are no edges."""
    if not len(graph.edges):
        return 1.0
    return median(graph.lengths) or 1.0
