"""Following corners from one view into another, over the surface that a matching covers.

The matching says roughly where each corner goes and how the surface is turned. Small windows then give exact pairs, and
test it: over a wrong surface few of them come back to where they began.
"""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, affine, lengths, project, spread
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import magnification
from imreg.geometry.pose import Correspondences
from imreg.geometry.transforms import Fit
from imreg.images.fields import local_contrast
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import covered, warped
from imreg.refine.klt import follow, lucas_kanade, spread_corners
from imreg.threads import product

AREA = 1_200_000  # pixels; larger images are followed at this size
CORNERS, PIXELS_PER_CORNER = 5500, 35
RADIUS = 4  # pixels; a small window seldom straddles two depths
LEAST_CORRELATION = 0.8
NEIGHBOURS = 6
# Neighbours' shifts may differ by this much for each pixel between them. The road ahead of a car changes that fast.
SLOPE = 0.35
SPREAD = 0.07  # a surface's plane is trusted within this fraction of the image's diagonal from its pairs
ROUND_TRIP = 0.35  # pixels by which a corner tracked there and back may miss its start


class Followed(NamedTuple):
    """The points that were tracked: their `rows` among those given, their ends, and their windows' correlations."""

    rows: Array
    ends: Array
    correlations: Array


def corners(picture: Picture) -> Array:
    """Well-spread points that can be followed."""
    grey, to_small = reduced(picture, picture.scale_for(AREA))
    allowed = covered(picture.valid, picture.shape, to_small, (grey.shape[1], len(grey)))
    count = min(CORNERS, grey.size // PIXELS_PER_CORNER + 1)
    points = spread_corners(grey, allowed, round(1.25 * count), RADIUS, faint=1e-3)[0]  # its grid is coarse
    return project(np.linalg.inv(to_small), points[spread(len(points), count)])


def as_they_are(first: Picture, second: Picture, points: Array, guide: Correspondences) -> Followed:
    """Track points without rectifying, for two views whose windows look alike, as a rig's do.

    Each point starts from the shift of the nearest pair in `guide`.
    """
    (ours, to_ours), (theirs, to_theirs) = (p.cached(_contrast, first.scale_for(AREA)) for p in (first, second))
    size = np.maximum(ours.shape, theirs.shape)
    ours, theirs = (
        np.pad(image, [(0, pad) for pad in size - image.shape], "edge") if (size > image.shape).any() else image
        for image in (ours, theirs)
    )
    guide = Correspondences(project(to_ours, guide.first), project(to_theirs, guide.second))
    rows, ends, correlations = _followed(ours, theirs, project(to_ours, points), guide)
    return _within(second, Followed(rows, project(np.linalg.inv(to_theirs), ends), correlations))


@unless_degenerate
def rectified(first: Picture, second: Picture, points: Array, guide: Correspondences, plane: Fit) -> Followed:
    """Track points on a surface that the two views see differently, after warping the second by its `plane`."""
    step = np.floor(2 * np.log2(magnification(plane)) + 0.7) / 2  # no finer than the second view shows it
    ours, to_ours = first.cached(_contrast, min(first.scale_for(AREA), 2**step))
    rows = np.flatnonzero(_nearest(points, guide.first)[1] < SPREAD * np.hypot(*first.shape))
    rows = rows[points[rows] @ plane.matrix[2, :2] + plane.matrix[2, 2] > 0]
    starts = project(to_ours, points[rows])
    if not len(rows):
        return Followed(rows, starts, np.empty(0))
    left, top = np.maximum(starts.min(axis=0) - 6 * RADIUS, 0).astype(int)
    right, bottom = (starts.max(axis=0) + 6 * RADIUS).astype(int)
    ours = np.ascontiguousarray(ours[top:bottom, left:right])
    to_window = affine(1.0, (-left, -top)) @ to_ours
    from_second = to_window @ np.linalg.inv(plane.matrix)
    anchor = project(to_window, plane.template_points).mean(axis=0)
    theirs = local_contrast(warped(second.grey, from_second, (ours.shape[1], len(ours)), anchor))
    guide = Correspondences(project(to_window, guide.first), project(from_second, guide.second))
    held, ends, correlations = _followed(ours, theirs, starts - (left, top), guide)
    return _within(second, Followed(rows[held], project(np.linalg.inv(from_second), ends), correlations))


def _followed(ours: Array, theirs: Array, points: Array, guide: Correspondences) -> Followed:
    if not len(guide) or not len(points):
        return Followed(np.empty(0, int), np.empty((0, 2)), np.empty(0))
    guesses = points + (guide.second - guide.first)[_nearest(points, guide.first)[0]]
    tracks = follow(ours, theirs, points, guesses, RADIUS, levels=2)
    ends = tracks.ends
    is_inside = ((ends >= 0) & (ends <= np.array(theirs.shape[::-1]) - 1)).all(axis=1)
    holds = (tracks.correlations > LEAST_CORRELATION) & is_inside
    # The way back uses a larger window, which disagrees where the small one slid along an edge or an occlusion.
    back = lucas_kanade(theirs, ours, ends[holds], points[holds], 2 * RADIUS, levels=0)[0]
    holds[holds] = lengths(back - points[holds]) < ROUND_TRIP
    holds[holds] = _is_smooth(points[holds], ends[holds] - points[holds])
    return Followed(np.flatnonzero(holds), ends[holds], tracks.correlations[holds])


def _nearest(points: Array, others: Array) -> tuple[Array, Array]:
    """For each point, one of the others that is about the nearest, and its distance."""
    rows = spread(len(others), 400)
    rows = rows[(product(points, -2 * others[rows].T) + (others[rows] ** 2).sum(axis=1)).argmin(axis=1)]
    return rows, lengths(points - others[rows])


def _within(picture: Picture, followed: Followed) -> Followed:
    places = np.rint(followed.ends[:, ::-1]).astype(int)
    kept = np.asarray(((places >= 0) & (places < picture.shape)).all(axis=1))
    if picture.valid is not None:
        kept[kept] = picture.valid[tuple(places[kept].T)] > 0
    return Followed(*(values[kept] for values in followed))


def _is_smooth(points: Array, shifts: Array) -> Array:
    """Which points move as most of their neighbours do. At a depth edge a window follows the wrong surface."""
    from scipy.spatial import cKDTree

    if len(points) <= NEIGHBOURS:
        return np.zeros(len(points), bool)
    distances, nearest = cKDTree(points, balanced_tree=False).query(points, NEIGHBOURS + 1)
    alike = lengths(shifts[nearest[:, 1:]] - shifts[:, None]) < 0.5 + SLOPE * distances[:, 1:]
    return alike.sum(axis=1) >= NEIGHBOURS - 1


def _contrast(picture: Picture, scale: float) -> tuple[Array, Array]:
    grey, to_small = reduced(picture, scale)
    return local_contrast(grey), to_small
