"""KLT tracking: corners followed from the template to the scene. It is exact and quick, for one kind of sensor."""

import cv2
import numpy as np

from imreg.arrays import Array, lengths, project, quantile
from imreg.geometry.bend_fitting import Shifts
from imreg.geometry.limits import magnification
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.selection import fitted_plane
from imreg.geometry.transforms import SAMPLE_SIZES, Fit, robust_fit, simpler
from imreg.images.fields import cell_maxima, corner_strength, correlations, equally_sharp, local_contrast, windows
from imreg.images.pair import Pair
from imreg.refine.refined import Refined
from imreg.refine.warped import warped_pair

AREAS = 330_000, 60_000  # pixels of the grid: the usual size, and a fallback for noise, blur or a rough start
CORNERS, RADIUS = 210, 8  # the number of windows, and their radius in pixels
LEAST_CORRELATION = 0.6  # of a window with its partner
TOLERANCE = 1.2  # grid pixels within which a track agrees with a transform
FAINT = 0.01  # a corner this much weaker than the strong ones is flat ground, and tests nothing


def by_tracking(pair: Pair, start: Fit) -> Refined | None:
    """Refine by KLT tracking. If few windows agree at full detail, it starts again at the coarse size."""
    fine = _converged(pair, start, AREAS[0])
    if fine is not None and fine.inlier_ratio > 0.5:
        return fine
    coarse = _converged(pair, start if fine is None or fine.inlier_ratio < 0.2 else fine.fit, AREAS[1])
    if coarse is None or coarse.inlier_ratio < 0.1:
        return fine
    again = _converged(pair, coarse.fit, AREAS[0])
    return again if again is not None and again.inlier_ratio > 0.5 * coarse.inlier_ratio else coarse


def _converged(pair: Pair, fit: Fit, area: float) -> Refined | None:
    """Track and fit in rounds, since a large correction brings further windows within reach."""
    best = None
    for _ in range(4):
        latest, correction = _tracked(pair, fit, area)
        if latest is None or (best is not None and latest.inlier_ratio < 0.9 * best.inlier_ratio):
            break
        best, fit = latest, latest.fit
        if latest.inlier_ratio < 0.1 or correction < 2.5 * TOLERANCE:
            break
    return best


def _tracked(pair: Pair, start: Fit, area: float) -> tuple[Refined | None, float]:
    """One round, and how far it moved the transform in grid pixels."""
    if (warped := warped_pair(pair, start, area)) is None or min(warped.size) < 2 * RADIUS:
        return None, 0.0
    radius = RADIUS if min(warped.size) > 64 else RADIUS // 2 + 1
    ours, theirs = map(local_contrast, equally_sharp(warped.template, warped.scene, warped.valid))
    corners, cell = spread_corners(warped.template, warped.interior(radius), CORNERS, radius)
    ends, likeness = follow(ours, theirs, corners, corners, radius, levels=1)
    is_found = (likeness > LEAST_CORRELATION) & (lengths(ends - corners) < 2 * radius)
    model = pair.model if is_found.sum() >= 12 else simpler(pair.model, "affine")  # fewer cannot fix a perspective
    sampled = model if model in ("affine", "homography") else "similarity"
    residual = robust_fit(sampled, corners[is_found], ends[is_found], TOLERANCE, pair.seed, np.eye(3))
    if residual is None or residual.count <= SAMPLE_SIZES[sampled] or not is_plausible(residual):
        return None, 0.0
    source, image = warped.correspondences(residual.template_points, residual.scene_points - residual.template_points)
    matrix = start.matrix @ np.linalg.solve(warped.to_grid, residual.matrix @ warped.to_grid)
    shifts, pixel = project(np.linalg.inv(matrix), image) - source, magnification(start) / warped.scale
    metric = np.broadcast_to(warped.to_grid[:2, :2].T @ warped.to_grid[:2, :2], (len(source), 2, 2))
    data = Shifts(source, shifts, metric, np.empty(0))
    fit = fitted_plane(model, matrix, data, 0.5 * pixel, min(1.0, (cell / (2 * radius)) ** 2))
    if not is_plausible(fit):
        return None, 0.0
    misses = lengths(project(warped.to_grid @ np.linalg.inv(fit.matrix), image) - residual.template_points)
    correction = quantile(lengths(residual.scene_points - residual.template_points), 0.9)
    return Refined(fit, np.count_nonzero(misses < 1.5 * TOLERANCE) / len(corners)), correction


def follow(fixed: Array, moving: Array, points: Array, guesses: Array, radius: int, levels: int) -> tuple[Array, Array]:
    """The ends of `lucas_kanade`, and the correlation of the windows at the two ends of each track."""
    if not len(points):
        return np.empty((0, 2)), np.empty(0)
    ends, is_found = lucas_kanade(fixed, moving, points, guesses, radius, levels)
    return ends, correlations(windows(fixed, points, radius), windows(moving, ends, radius)) * is_found


def lucas_kanade(
    fixed: Array, moving: Array, points: Array, guesses: Array, radius: int, levels: int
) -> tuple[Array, Array]:
    """Track `points` from one image into another, starting at `guesses`. Returns the ends, and which were found."""
    if not len(points):
        return np.empty((0, 2)), np.empty(0, bool)
    ends, status, _ = cv2.calcOpticalFlowPyrLK(
        fixed,
        moving,
        points.astype(np.float32),
        guesses.astype(np.float32),
        winSize=(2 * radius, 2 * radius),  # an even side suits OpenCV's vector code
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.01),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return ends.reshape(-1, 2).astype(np.float64), status.ravel() > 0


def spread_corners(grey: Array, allowed: Array, count: int, least_cell: int, faint: float = FAINT) -> tuple[Array, int]:
    """About `count` corners, one to each cell of a grid over the allowed pixels, and the cells' side."""
    step = 2 if grey.size > 40_000 else 1  # corners only place the windows, so half the resolution will do
    strength = corner_strength(cv2.pyrDown(grey) if step == 2 else grey)
    allowed = allowed[::step, ::step]
    strength[allowed == 0] = 0
    cell = max(round((np.count_nonzero(allowed) / count) ** 0.5), least_cell // step)
    points, values = cell_maxima(strength, cell)
    if len(values):
        strong = values > faint * quantile(values, 0.9)
        if strong.mean() < 0.5 and cell * step > 1.5 * least_cell:  # detail fills a small part: look closer there
            floor, cell = values[strong].min(), max(round(cell * strong.mean() ** 0.5), least_cell // step)
            points, values = cell_maxima(strength, cell)
            strong = values >= floor
        points = points[strong]
    return points * float(step), cell * step
