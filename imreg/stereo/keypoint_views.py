"""Two views from keypoints alone. Each matching covers one surface, so they are pooled."""

from functools import partial
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.deadline import checkpoint
from imreg.geometry.epipolar import Cameras, Epipolar, epipolar_geometry
from imreg.geometry.layouts import CHANCE, FEW_PAIRS
from imreg.geometry.pose import Correspondences
from imreg.matchers.protocol import Matcher
from imreg.sparse.loop import verified
from imreg.sparse.shortlist import Shortlist
from imreg.stereo.rig_geometry import Rig

# How many of the best matchings are pooled in each attempt. A single one may be planar, while many together include
# wrong periods of a pattern.
POOLS = 1, 3, 8, 24
LEAST_SIGNIFICANCE = 10.0  # more than for a plane, since two walls with equal windows reach about 7
TOLERANCE = 1.0  # the distance allowed from the epipolar line, in standard deviations of the keypoints' noise
LEAST_PAIRS = 8  # one more than any fundamental matrix would fit
ESSENTIAL_SAMPLE = 5  # pairs that fix the pose of calibrated cameras
FUNDAMENTAL_SAMPLE = 7  # and of cameras that are not


class EpipolarConsensus(NamedTuple):
    """A geometry, and the members of the shortlist that it was fitted to and that agree with it."""

    geometry: Epipolar
    inliers: Array
    significance: float


def keypoint_geometry(
    shortlist: Shortlist, matcher: Matcher, cameras: Cameras | None, seed: int
) -> EpipolarConsensus | None:
    """The most significant of the pools' geometries; None if chance would do as well."""
    geometries, _ = verified(_pools(shortlist, matcher), partial(_verify, shortlist, cameras, seed))
    return geometries[0] if geometries else None


def rig_keypoints(shortlist: Shortlist, matcher: Matcher, rig: Rig) -> tuple[Array | None, Correspondences]:
    """The members that the matcher pairs and that agree with the rig, or None if chance would give as many.

    Also returns the pairs of the best matching, which do not depend on the calibration.
    """

    def errors(left: Array, right: Array) -> Array:
        inverse_depths, distances = rig.inverse_depths(Correspondences(left, right))
        return np.where(inverse_depths > 0, np.abs(distances), np.inf)

    pools = _pools(shortlist, matcher) or [np.empty(0, int)]
    unconstrained = Correspondences(*shortlist.ends(pools[0]))
    tolerance = TOLERANCE * shortlist.noise(1.0)
    inliers = np.intersect1d(pools[-1], shortlist.inliers(errors, tolerance))
    if len(inliers) < LEAST_PAIRS:
        return None, unconstrained
    if shortlist.significance(errors, tolerance, sample_size=0, dimensions=1) < LEAST_SIGNIFICANCE:
        return None, unconstrained
    return inliers, unconstrained


def pooled(shortlist: Shortlist, matcher: Matcher, count: int) -> Array:
    """The members of the matcher's first answers, and as many again of the cheapest candidates."""
    matchings = list(shortlist.matchings(matcher, count))
    return _with_the_cheapest(shortlist, np.concatenate(matchings)) if matchings else np.empty(0, int)


def _pools(shortlist: Shortlist, matcher: Matcher) -> list[Array]:
    """The members of ever more of the matcher's answers: from the best one alone to all of them."""
    matchings = list(shortlist.matchings(matcher, POOLS[-1]))
    if not matchings:
        return []
    counts = sorted({min(count, len(matchings)) for count in POOLS})
    return [np.concatenate(matchings[:count]) for count in counts]


def _verify(shortlist: Shortlist, cameras: Cameras | None, seed: int, pool: Array) -> EpipolarConsensus | str:
    """The epipolar geometry of a pool, or why it has none."""
    checkpoint()
    members = _with_the_cheapest(shortlist, pool)
    pairs = Correspondences(*shortlist.ends(members))
    tolerance = TOLERANCE * (shortlist.query.noise or 1.0)
    if len(pairs) < LEAST_PAIRS or _is_on_a_line(pairs.first, tolerance):
        return FEW_PAIRS
    geometry = epipolar_geometry(pairs, cameras, tolerance, seed)
    if geometry is None:
        return FEW_PAIRS
    inliers = members[geometry.inliers]
    if not geometry.fundamental.any():  # the scene is exactly flat; this is kept, so that the miss can say so
        return EpipolarConsensus(geometry, inliers, LEAST_SIGNIFICANCE)

    def errors(left: Array, right: Array) -> Array:
        if cameras is not None:
            left = cameras[0].undistorted(left)
            right = cameras[1].undistorted(right)
        return Correspondences(left, right).distances(geometry.fundamental)

    sample_size = FUNDAMENTAL_SAMPLE if cameras is None else ESSENTIAL_SAMPLE
    significance = shortlist.significance(errors, tolerance, sample_size=sample_size, dimensions=1)
    return EpipolarConsensus(geometry, inliers, significance) if significance >= LEAST_SIGNIFICANCE else CHANCE


def _with_the_cheapest(shortlist: Shortlist, pool: Array) -> Array:
    """The pool and as many again of the cheapest candidates, one to one.

    An isolated point off the matched surfaces constrains a pose best, and the matcher leaves such points out.
    """
    if not len(pool):
        return pool
    dearest = shortlist.costs[min(len(pool), len(shortlist) - 1)]
    return shortlist.one_to_one(np.union1d(pool, np.flatnonzero(shortlist.costs < dearest)))


def _is_on_a_line(points: Array, tolerance: float) -> bool:
    least_variance = np.linalg.eigvalsh(np.cov(points.T))[0]
    return bool(least_variance < tolerance**2)
