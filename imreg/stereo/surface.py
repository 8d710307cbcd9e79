"""One matching of two views, which covers one surface: its plane, its tracked corners, and its strength."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from imreg.arrays import Array, as_complex, determinants, jacobians, lengths, median, project, quantile, spread
from imreg.errors import TooLargeError
from imreg.geometry.limits import local_map
from imreg.geometry.plausibility import loose_plane
from imreg.geometry.pose import Correspondences
from imreg.geometry.transforms import Fit
from imreg.graphs.graph import pair_noise, points_of
from imreg.images.pair import Pair
from imreg.matchers.protocol import Matcher, checked_matchings
from imreg.propose.matching import GATE, hypothesis_of
from imreg.propose.source import Matches, Problem
from imreg.stereo import surface_tracking as surfaces

LEAST_PAIRS = 6  # of a matching
MOST_NODES = 0.55  # a fraction of the query's nodes; where a scene repeats, no single matching pairs so many
ALIKE = 0.25  # a surface is tracked without rectifying if its linear map is this close to the identity
GROWTH = 1.3  # a small surface is followed again from its corners while their number grows by this factor
SMALL = 120  # corners
SURE_KEYPOINTS = 20.0  # the significance of a keypoint matching that gives a strength of 1
# The weighted count of independent inliers that gives a matching of patches a strength of 1. Unrelated photographs
# reach about 27, and seldom 40.
SURE_PATCHES = 52.0


@dataclass(frozen=True, eq=False)
class Surface:
    """One matching, in the images' own pixels."""

    pair: Pair
    problem: Problem
    nodes: Array

    @cached_property
    def pairs(self) -> Correspondences:
        return Correspondences(*Matches(self.problem, self.nodes).ends)

    @cached_property
    def plane(self) -> Fit | None:
        return loose_plane(self.pairs.first, self.pairs.second, 2 * self.noise, self.pair.seed)

    @property
    def noise(self) -> float:
        to_scene = self.problem.to_scene
        scale = abs(np.linalg.det(to_scene[:2, :2] / to_scene[2, 2])) ** 0.5
        return (self.problem.target.noise or 1.0) * scale

    @property
    def looks_alike(self) -> bool:
        return self.plane is not None and bool(np.abs(local_map(self.plane) - np.eye(2)).max() < ALIKE)

    @cached_property
    def strength(self) -> float:
        """The evidence of the matching alone, for when no window can be tracked. A strength of 1 is enough."""
        problem = self.problem
        if problem.patch is None or problem.candidates is None:
            claim = hypothesis_of(self.pair, problem, self.nodes)
            if claim is None:
                return 0.0
            weight = _reach(self.pair, claim.fit) * _uniqueness(problem, claim.fit)
            return claim.prior * weight**0.5 / SURE_KEYPOINTS
        leads = np.zeros(len(problem.query))
        margins = 1 - problem.candidates.costs
        leads[problem.candidates.pairs[:, 0]] = margins / (median(margins) + 1e-9)
        places = as_complex(points_of(problem.query)[self.nodes[:, 0]] // problem.patch)
        _, cells, counts = np.unique(places, return_inverse=True, return_counts=True)
        best = np.zeros(len(counts))
        np.maximum.at(best, cells, leads[self.nodes[:, 0]])
        return float(np.sqrt(counts.clip(max=3) * best.clip(max=3)).sum()) / SURE_PATCHES

    def followed(self, corners: Array) -> surfaces.Followed | None:
        """Track the corners over this surface after rectifying it.

        A few pairs fix a steep plane only roughly, so a small surface is refitted to its tracks and tracked again.
        """
        guide = self.pairs
        plane = self.plane
        best = None
        while plane is not None and (best is None or len(best.rows) < SMALL):
            latest = surfaces.rectified(self.pair.template, self.pair.scene, corners, guide, plane)
            if latest is None or (best is not None and len(latest.rows) < GROWTH * len(best.rows)):
                return latest if latest and best and len(latest.rows) > len(best.rows) else best
            guide = Correspondences(corners[latest.rows], latest.ends) + self.pairs
            best = latest
            if len(latest.rows) < 3:
                break
            plane = loose_plane(guide.first, guide.second, self.noise, self.pair.seed)
        return best

    def clashes_with(self, other: "Surface") -> bool:
        """Whether two matchings of one problem pair the same nodes differently."""
        return max(np.isin(self.nodes[:, side], other.nodes[:, side]).mean() for side in (0, 1)) > 0.15

    def predicts(self, pairs: Correspondences, noise: float = 0.0) -> Array:
        """Which pairs move as this surface does where it is nearest to them."""
        if self.plane is None or not len(pairs):
            return np.zeros(len(pairs), bool)
        own = self.pairs.take(spread(len(self.pairs), 300))
        matrix = self.plane.matrix
        gaps = lengths(pairs.first[:, None] - own.first)
        relief = (own.second - project(matrix, own.first))[gaps.argmin(axis=1)]
        misses = lengths(pairs.second - project(matrix, pairs.first) - relief)
        return misses < 3 * max(self.noise, noise) + 0.1 * gaps.min(axis=1)


def surfaces_of(pair: Pair, problem: Problem, matcher: Matcher, count: int) -> list[Surface]:
    """The matcher's first `count` matchings, the largest first. One that pairs most nodes leaves no room for more."""
    matchings = []
    try:
        for matching in islice(checked_matchings(matcher, problem.query, problem.target, problem.candidates), count):
            matchings.append(matching)
            if len(matching) > MOST_NODES * len(problem.query):
                break
    except TooLargeError:  # another source's graphs are smaller
        return []
    least = max(min(LEAST_PAIRS, len(problem.query) // 4), 3)
    return [Surface(pair, problem, m.pairs) for m in sorted(matchings, key=len, reverse=True) if len(m) >= least]


def compatible(found: list[Surface]) -> list[Surface]:
    """Those of one problem's surfaces that clash with no earlier one that was kept."""
    kept: list[Surface] = []
    for surface in found:
        if not any(map(surface.clashes_with, kept)):
            kept.append(surface)
    return kept


def _reach(pair: Pair, fit: Fit) -> float:
    """How widely the points spread, from 0 to 1, where 1 is a quarter of the overlap or more.

    Points in one small patch may be only a caption that two views share.
    """
    offsets = fit.template_points - np.median(fit.template_points, axis=0)
    core = offsets[lengths(offsets) <= quantile(lengths(offsets), 0.8)]
    extent = abs(float(determinants(core.T @ core / len(core)))) ** 0.5
    return min(1.0, 60 * extent / (pair.overlap_area(fit.matrix) or np.inf))


def _uniqueness(problem: Problem, placed: Fit) -> float:
    """How unrivalled the fit is, from 0 to 1.

    It is 0 if about half as many candidates agree at some wrong offset, as on a facade.
    """
    assert problem.candidates is not None
    matrix = np.linalg.inv(problem.to_scene) @ placed.matrix @ problem.to_template
    pairs, maps = problem.candidates.pairs, problem.candidates.maps
    linear = jacobians(matrix, project(np.linalg.inv(problem.to_template), placed.template_points.mean(axis=0)[None]))
    if maps is not None:
        pairs = pairs[np.square(maps - linear).sum(axis=(1, 2)) < 0.25 * np.square(linear).sum()]
    source, image = problem.ends(pairs)
    cell = 2 * GATE * pair_noise(problem.query, problem.target, abs(float(determinants(linear)[0])) ** 0.5)
    cells, counts = np.unique(as_complex(np.rint((image - project(matrix, source)) / cell)), return_counts=True)
    rivalry = counts[np.abs(cells) > 1.5].max(initial=0) / max(counts[cells == 0].sum(), 1)
    return float(np.interp(rivalry, (0.2, 0.45), (1, 0)))
