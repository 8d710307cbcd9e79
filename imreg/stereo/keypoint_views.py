"""Two views from keypoints alone. Each matching covers one surface, so they are pooled."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.geometry.epipolar import Cameras, Epipolar, epipolar_geometry
from imreg.geometry.pose import Correspondences
from imreg.matchers.protocol import Matcher
from imreg.sparse.shortlist import Shortlist
from imreg.stereo.rig_geometry import Rig

# How many of the best matchings are pooled in each attempt. A single one may be planar, while many together include
# wrong periods of a pattern.
POOLS = 1, 3, 8, 24
SURE = 10.0  # significance; more than for a plane, since two walls with equal windows reach about 7
TOLERANCE = 1.0  # the distance allowed from the epipolar line, in standard deviations of the keypoints' noise


class Judged(NamedTuple):
    """A geometry, and the members of the shortlist that it was fitted to and that agree with it."""

    geometry: Epipolar
    members: Array
    significance: float


def keypoint_geometry(shortlist: Shortlist, matcher: Matcher, cameras: Cameras | None, seed: int) -> Judged | None:
    """The most significant of the pools' geometries; None if chance would do as well."""
    matchings = list(shortlist.matchings(matcher, POOLS[-1]))
    counts = {min(count, len(matchings)) for count in POOLS if matchings}
    options = (_judged(shortlist, np.concatenate(matchings[:count]), cameras, seed) for count in sorted(counts))
    best = max(filter(None, options), key=lambda option: option.significance, default=None)
    return best if best is not None and best.significance >= SURE else None


def rig_keypoints(shortlist: Shortlist, matcher: Matcher, rig: Rig) -> tuple[Array | None, Correspondences]:
    """The members that the matcher pairs and that agree with the rig, or None if chance would give as many.

    Also returns the pairs of the best matching, which do not depend on the calibration.
    """
    matchings = list(shortlist.matchings(matcher, POOLS[-1]))
    tolerance = TOLERANCE * shortlist.noise(1.0)

    def misses(left: Array, right: Array) -> Array:
        inverse_depths, distances = rig.inverse_depths(Correspondences(left, right))
        return np.where(inverse_depths > 0, np.abs(distances), np.inf)

    best, pooled = (np.concatenate([np.empty(0, int), *matchings[:count]]) for count in (1, None))
    members = np.intersect1d(pooled, shortlist.agreeing(misses, tolerance))
    is_sure = len(members) >= 8 and shortlist.significance(misses, tolerance, 0, 1) >= SURE
    return members if is_sure else None, Correspondences(shortlist.source[best], shortlist.image[best])


def _judged(shortlist: Shortlist, pooled: Array, cameras: Cameras | None, seed: int) -> Judged | None:
    """Fit an epipolar geometry to the pooled members, and measure its significance.

    An isolated point off the matched surfaces constrains a pose best, so the pool is joined by as many of the cheapest
    candidates as it has members.
    """
    if not len(pooled):
        return None
    members = np.union1d(
        pooled, np.flatnonzero(shortlist.costs < shortlist.costs[min(len(pooled), len(shortlist) - 1)])
    )
    members, tolerance = shortlist.one_to_one(members, members), TOLERANCE * (shortlist.query.noise or 1.0)
    pairs = Correspondences(shortlist.source[members], shortlist.image[members])
    is_on_a_line = len(pairs) < 8 or np.linalg.eigvalsh(np.cov(pairs.first.T))[0] < tolerance**2
    if is_on_a_line or (geometry := epipolar_geometry(pairs, cameras, tolerance, seed)) is None:
        return None

    def misses(left: Array, right: Array) -> Array:
        if cameras is not None:
            left, right = cameras[0].undistorted(left), cameras[1].undistorted(right)
        return Correspondences(left, right).distances(geometry.fundamental)

    is_exactly_flat = not geometry.fundamental.any()  # kept, so that the miss reports the plane as its reason
    significance = SURE if is_exactly_flat else shortlist.significance(misses, tolerance, 5 if cameras else 7, 1)
    return Judged(geometry, members[geometry.inliers], significance)
