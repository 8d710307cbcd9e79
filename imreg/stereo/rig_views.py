"""Two views whose pose is known. The graph matcher tests the calibration, and the epipolar lines give the rest."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, median, quantile
from imreg.geometry.pose import Correspondences
from imreg.images.picture import Picture
from imreg.matchers.protocol import Matcher
from imreg.stereo import surface_tracking as surfaces
from imreg.stereo.disparity import RectifiedPair, Rectifier
from imreg.stereo.rig_geometry import Rig
from imreg.stereo.two_views import LEAST_CORNERS, guiding_pairs
from imreg.threads import both

EXCHANGED = "the left and right images seem to be exchanged: by the calibration, what they show lies behind the cameras"
OFF_LINE = (
    "the images contradict the calibration: their matches lie {:.1f} px from its epipolar lines. The rig may have been "
    "knocked, or the images be raw and the calibration that of rectified ones, or the other way round"
)
IDENTICAL = "the two images show no disparity: they are the same, or all that they show is too far away"
NOT_ON_LINES = "too few points have a partner on their epipolar line"
HOPELESS = EXCHANGED, IDENTICAL  # with these faults, any match along the epipolar lines is false
CORNERS, PIXELS_PER_CORNER = 9000, 40
FOUND_SHARE = 0.08  # of the corners, that must have a partner; images that do not belong together reach about 0.03
DESPITE_FAULT = 0.3  # the same, if the calibration is contradicted: some lines then fit by chance
# About PROBES corners are tracked without the calibration. At least LEAST_PROBES must succeed for it to be tested.
PROBES, LEAST_PROBES = 600, 15
MOST_MISS = 1.0  # pixels; the median distance from the epipolar lines that a sound calibration stays under


def free_pairs(left: Picture, right: Picture, matcher: Matcher) -> Correspondences:
    """Exact matches that owe nothing to a calibration: corners, followed from the graph matcher's nearest pair."""
    points = (corners := left.cached(surfaces.corners))[:: max(len(corners) // PROBES, 1)]
    rows, ends, _ = surfaces.as_they_are(left, right, points, guiding_pairs(left, right, matcher))
    return Correspondences(points[rows], ends)


def contradiction(rig: Rig, pairs: Correspondences, pixel: float = 1.0) -> str | None:
    """What is wrong with the calibration, if matches that are good to a fraction of a `pixel` show it."""
    disparities, misses = _disparities(rig, pairs)
    if len(misses) < LEAST_PROBES:
        return None
    miss = median(np.abs(misses))
    is_behind = np.mean(disparities < -2 * pixel) > 0.6
    if miss > MOST_MISS * pixel:
        others = _disparities(rig, Correspondences(pairs.second, pairs.first))
        is_exchanged = len(others[1]) and median(np.abs(others[1])) < MOST_MISS * pixel and median(others[0]) > 0
        return EXCHANGED if is_exchanged else OFF_LINE.format(miss)
    if is_behind:
        return EXCHANGED
    has_no_parallax = quantile(np.abs(disparities), 0.95) < 0.2 * pixel
    return IDENTICAL if has_no_parallax else None


class Survey(NamedTuple):
    """What sparse matches show of a rig's pair.

    Attributes:
        free: the `free_pairs`, in the images as given.
        matches: of the left image's corners along their lines, in the rectified images; None if too few have one.
        fault: what is wrong with the calibration.
    """

    pair: RectifiedPair
    free: Correspondences
    matches: Correspondences | None
    fault: str | None


def surveyed(left: Picture, right: Picture, rectifier: Rectifier, matcher: Matcher) -> Survey:
    pair = rectifier(left, right)
    corners = pair.corners(min(CORNERS, pair.greys[0].size // PIXELS_PER_CORNER + 1))
    free, found = both(
        lambda: free_pairs(left, right, matcher), lambda: pair.matched(corners, *pair.rough_disparities().at(corners))
    )
    pairs = found.pairs.take(found.disparities > 0)
    fault = contradiction(rectifier.rectification.given, free, 1 / rectifier.scale)
    if fault in HOPELESS or len(pairs) < max(LEAST_CORNERS, FOUND_SHARE * len(corners)):
        return Survey(pair, free, None, fault)
    if median(np.abs(pair.rig.disparities(pairs)[1])) < MOST_MISS / 2:
        # Matches this close to the lines confirm the calibration. The free pairs were off by a pattern's period.
        fault = None
    if fault and len(pairs) < DESPITE_FAULT * len(corners):
        return Survey(pair, free, None, fault)
    return Survey(pair, free, pairs, fault)


def rig_pairs(left: Picture, right: Picture, rig: Rig, matcher: Matcher) -> tuple[Correspondences | None, str | None]:
    """The matches of the left image's corners, if enough have one; and what is wrong with the calibration."""
    rectifier = Rectifier(rig, left.shape)
    _, _, pairs, fault = surveyed(left, right, rectifier, matcher)
    if pairs is None:
        return None, fault
    to_given = rectifier.rectification.to_given
    return Correspondences(to_given(pairs.first, 0), to_given(pairs.second, 1)), fault


def blank_reason(left: Picture, right: Picture) -> str:
    """The reason for a miss if either image is blank, and otherwise an empty string."""
    for role, picture in ("left", left), ("right", right):
        if picture.is_blank:
            return f"the {role} image is blank"
    return ""


def _disparities(rig: Rig, pairs: Correspondences) -> tuple[Array, Array]:
    """The disparities and epipolar distances of those pairs that lie within the range of the lens models."""
    disparities, misses = rig.disparities(pairs)
    return disparities[np.isfinite(misses)], misses[np.isfinite(misses)]
