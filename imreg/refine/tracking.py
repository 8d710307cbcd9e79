"""Refinement by corners tracked from the template to the scene. It is exact and quick, for one kind of sensor."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import lengths, project, quantile
from imreg.geometry.bend_fitting import Shifts
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.selection import fitted_plane
from imreg.geometry.transforms import SAMPLE_SIZES, Fit, simpler
from imreg.images.fields import equally_sharp, local_contrast
from imreg.images.pair import Pair
from imreg.refine.klt import follow, spread_corners
from imreg.refine.refined import Refined
from imreg.refine.warped import WarpedPair, warped_pair

FINE_AREA = 330_000  # pixels of the usual grid
COARSE_AREA = 60_000  # pixels of the grid for noise, blur or a rough start
CORNERS = 210
RADIUS = 8  # pixels of a window
NARROW = 64  # pixels; a grid with no more on its shorter side gets windows of SMALL_RADIUS
SMALL_RADIUS = 5
PERSPECTIVE_TRACKS = 12  # fewer cannot fix a perspective
TOLERANCE = 1.2  # grid pixels within which a track agrees with RANSAC's transform
INLIER_TOLERANCE = 1.5 * TOLERANCE  # the same for the final transform, whose model may be simpler
SETTLED = 2.5 * TOLERANCE  # a round that corrects less brings no further windows within reach
ROUNDS = 4

# Inlier ratios.
GOOD = 0.5  # no other grid need be tried
USEFUL = 0.2  # the fit is a better start than the one that was given
CHANCE = 0.1  # as many tracks agree on a wrong transform
SETBACK = 0.9  # a round that keeps less of the last one's ratio has gone astray
FINE_SHARE = 0.5  # the fine grid is the more exact, and wins with this fraction of the coarse grid's ratio


class _Round(NamedTuple):
    """`correction` is how far the round moved the transform, in grid pixels."""

    refined: Refined
    correction: float


def by_tracking(pair: Pair, start: Fit) -> Refined | None:
    """Refine by KLT tracking. If few windows agree at full detail, it starts again at the coarse size."""
    fine = _converged(pair, start, FINE_AREA)
    if fine is not None and fine.inlier_ratio > GOOD:
        return fine
    if fine is not None and fine.inlier_ratio >= USEFUL:
        start = fine.fit
    coarse = _converged(pair, start, COARSE_AREA)
    if coarse is None or coarse.inlier_ratio < CHANCE:
        return fine
    again = _converged(pair, coarse.fit, FINE_AREA)
    if again is not None and again.inlier_ratio > FINE_SHARE * coarse.inlier_ratio:
        return again
    return coarse


def _converged(pair: Pair, fit: Fit, area: float) -> Refined | None:
    """Track and fit in rounds, since a large correction brings further windows within reach."""
    best = None
    for _ in range(ROUNDS):
        latest = _round(pair, fit, area)
        if latest is None:
            break
        if best is not None and latest.refined.inlier_ratio < SETBACK * best.inlier_ratio:
            break
        best = latest.refined
        fit = best.fit
        if best.inlier_ratio < CHANCE or latest.correction < SETTLED:
            break
    return best


def _round(pair: Pair, start: Fit, area: float) -> _Round | None:
    """Warp the scene by the start, track corners between the two, and fit the motion that is left."""
    warped = warped_pair(pair, start, area)
    if warped is None or min(warped.size) < 2 * RADIUS:
        return None
    radius = RADIUS if min(warped.size) > NARROW else SMALL_RADIUS
    ours, theirs = equally_sharp(warped.template, warped.scene, warped.valid)
    corners, cell = spread_corners(warped.template, warped.interior(radius), CORNERS, radius)
    tracks = follow(local_contrast(ours), local_contrast(theirs), corners, corners, radius, levels=1).alike()
    tracks = tracks.where(lengths(tracks.ends - tracks.starts) < 2 * radius)

    model = pair.model if tracks.count >= PERSPECTIVE_TRACKS else simpler(pair.model, "affine")
    sampled = model if model in ("affine", "homography") else "similarity"  # the start itself may be a little off
    on_grid = tracks.fitted(sampled, TOLERANCE, SAMPLE_SIZES[sampled] + 1, guess=np.eye(3), seed=pair.seed)
    if on_grid is None or not is_plausible(on_grid):
        return None
    fit = _between_images(warped, on_grid, model, independence=min(1.0, (cell / (2 * radius)) ** 2))
    if not is_plausible(fit):
        return None

    misses = lengths(project(warped.to_grid @ np.linalg.inv(fit.matrix), fit.scene_points) - on_grid.template_points)
    inlier_ratio = np.count_nonzero(misses < INLIER_TOLERANCE) / len(corners)
    correction = quantile(lengths(on_grid.scene_points - on_grid.template_points), 0.9)  # the longest but for strays
    return _Round(Refined(fit, inlier_ratio), correction)


def _between_images(warped: WarpedPair, on_grid: Fit, model: str, independence: float) -> Fit:
    """The fit from template to scene, under the simplest model that explains the tracks of a fit on the grid."""
    tracks = Shifts.plain(on_grid.template_points, on_grid.scene_points - on_grid.template_points)
    matrix = warped.fit.matrix @ warped.from_grid @ on_grid.matrix @ warped.to_grid
    return fitted_plane(model, matrix, warped.left_by(matrix, tracks), warped.pixel / 2, independence)
