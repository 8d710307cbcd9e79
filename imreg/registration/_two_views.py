"""Correspondences between two views of a scene with depth: the matcher makes them, and the pixels extend them."""

from itertools import islice

import numpy as np

from imreg._arrays import Array, lengths, one_to_one, spread
from imreg._threads import both, product
from imreg.attempts._shortlist import shortlist
from imreg.geometry._pose import Correspondences
from imreg.graphs._graph import points_of
from imreg.images._fields import local_contrast
from imreg.images._picture import Picture
from imreg.images._sift import describe
from imreg.matchers._protocol import Matcher, checked_matchings
from imreg.verdict._tracking import follow, spread_corners

AREAS = 75_000, 500_000  # pixels for SIFT; the second only if the first gives too few pairs
KEYPOINTS = 600
SURFACES = 6  # rival matchings that are joined, since each grows over one smooth surface
ENOUGH_PAIRS = 40
CORNERS, PIXELS_PER_CORNER = 5500, 35
RADIUS = 4  # pixels; a small window seldom straddles two depths
LEAST_CORRELATION = 0.8
NEIGHBOURS = 6
SLOPE = 0.35  # of the shift, for each pixel between neighbours; a road ahead of a car changes this fast
ROUND_TRIP = 0.35  # pixels by which a corner tracked there and back may miss its start


def graph_correspondences(first: Picture, second: Picture, matcher: Matcher) -> Correspondences:
    """The matcher's pairs of keypoints, before any geometric filter."""
    for area in AREAS:
        found = _matched(first, second, matcher, area)
        if len(found) >= ENOUGH_PAIRS or first.area <= area:
            break
    return found


def corners(picture: Picture) -> Array:
    """Well-spread points that can be tracked."""
    allowed = np.full(picture.shape, 255, np.uint8) if picture.valid is None else picture.valid
    count = min(CORNERS, picture.area // PIXELS_PER_CORNER + 1)
    points = spread_corners(picture.grey, allowed, round(1.25 * count), RADIUS, faint=1e-3)[0]  # its grid is coarse
    return points[spread(len(points), count)]


def tracked(first: Picture, second: Picture, points: Array, guide: Correspondences) -> tuple[Array, Array]:
    """Follow `points` into the second view, from where the nearest guiding pair puts them: the ends, and which hold."""
    if not len(guide) or not len(points) or first.shape != second.shape:
        return points, np.zeros(len(points), bool)
    guide = guide.take(spread(len(guide), 400))
    nearest = (product(points, -2 * guide.first.T) + (guide.first**2).sum(axis=1)).argmin(axis=1)
    ours, theirs = first.cached(_contrast), second.cached(_contrast)
    ends, similarity = follow(ours, theirs, points, points + (guide.second - guide.first)[nearest], RADIUS, levels=2)
    holds = (similarity > LEAST_CORRELATION) & ((ends >= 0) & (ends <= np.array(second.shape[::-1]) - 1)).all(axis=1)
    if second.valid is not None:
        holds[holds] = second.valid[tuple(np.rint(ends[holds, ::-1]).astype(int).T)] > 0
    # The way back uses a larger window, which disagrees where the small one slid along an edge or an occlusion.
    back = follow(theirs, ours, ends[holds], points[holds], 2 * RADIUS, levels=0)[0]
    holds[holds] = lengths(back - points[holds]) < ROUND_TRIP
    holds[holds] = _is_smooth(points[holds], ends[holds] - points[holds])
    return ends, holds


def _is_smooth(points: Array, shifts: Array) -> Array:
    """Which points move as most of their neighbours do. At a depth edge a window follows the wrong surface."""
    from scipy.spatial import cKDTree

    if len(points) <= NEIGHBOURS:
        return np.ones(len(points), bool)
    distances, nearest = cKDTree(points).query(points, NEIGHBOURS + 1)
    alike = lengths(shifts[nearest[:, 1:]] - shifts[:, None]) < 0.5 + SLOPE * distances[:, 1:]
    return alike.sum(axis=1) >= NEIGHBOURS - 1


def _matched(first: Picture, second: Picture, matcher: Matcher, area: float) -> Correspondences:
    count = round(KEYPOINTS * (area / AREAS[0]) ** 0.7)
    ours, theirs = both(
        lambda: first.cached(describe, first.scale_for(area), count),
        lambda: second.cached(describe, second.scale_for(area), count),
    )
    matchings = islice(checked_matchings(matcher, ours.graph, theirs.graph, shortlist(ours, theirs)), SURFACES)
    parts = [matching.pairs for matching in matchings]
    pairs = np.vstack([np.empty((0, 2), int), *(part for part in parts if len(part) >= min(8, len(parts[0])))])
    pairs = pairs[one_to_one(pairs[:, 0], pairs[:, 1], np.arange(len(pairs)))]
    return Correspondences(points_of(ours.graph)[pairs[:, 0]], points_of(theirs.graph)[pairs[:, 1]])


def _contrast(picture: Picture) -> Array:
    return local_contrast(picture.grey)
