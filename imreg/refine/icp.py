"""Iterative closest points between the centre lines of a symbol and of a drawing, whatever their pens."""

from bisect import bisect

import numpy as np

from imreg.arrays import Array, lengths, project, spread
from imreg.geometry.gauss_newton import cauchy_weights
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit, least_squares, simpler
from imreg.images.pair import Pair
from imreg.keypoints.drawing import Drawing, drawing, is_line_drawing, is_symbol, may_be_symbol
from imreg.refine.refined import Refined

LEAST_SCALE = 0.4  # in a smaller copy the strokes run together, and any thin box passes for it
POINTS = 600  # of the symbol's centre lines
ITERATIONS = 12
REACH = 0.1  # of the copy's diagonal; strokes further from its box are left out
LEAST_POINTS = 10  # of the drawing's centre lines within that reach
LEAST_INLIERS = 8
SLACK = 0.008  # of the copy's diagonal, by which a stroke may miss beyond half its own width


def is_symbol_in_drawing(pair: Pair) -> bool:
    if not pair.has_room or not pair.template.cached(may_be_symbol):
        return False
    return pair.scene.cached(is_line_drawing) and pair.template.cached(is_symbol)  # the last test is the slow one


def stroke_tolerance(plan: Drawing, size: float) -> float:
    """By how many of the drawing's working pixels a stroke may miss, in a copy with this diagonal."""
    return plan.width / 2 + SLACK * size


def by_closest_points(pair: Pair, start: Fit) -> Refined | None:
    """Refine by ICP. None if the symbol leaves the drawing, or shrinks into a blot."""
    from scipy.spatial import cKDTree

    symbol = pair.template.cached(drawing)
    plan = pair.scene.cached(drawing)
    source = project(np.linalg.inv(symbol.to_working), symbol.centre_lines[spread(len(symbol.centre_lines), POINTS)])
    placed = project(plan.to_working @ start.matrix, source)
    size = float(lengths(np.ptp(placed, axis=0)))
    nearby = _within(plan.centre_lines, placed.min(axis=0) - REACH * size, placed.max(axis=0) + REACH * size)
    dwarfs_the_drawing = size > 2 * sum(plan.ink.shape)
    if len(nearby) < LEAST_POINTS or dwarfs_the_drawing:
        return None

    tree = cKDTree(nearby)
    tolerance = stroke_tolerance(plan, size)
    model = simpler(pair.model, "similarity")
    matrix = start.matrix
    for _ in range(ITERATIONS):
        distances, nearest = tree.query(project(plan.to_working @ matrix, source))
        image = project(np.linalg.inv(plan.to_working), nearby[nearest])
        matrix = least_squares(model, source, image, cauchy_weights(distances**2, tolerance**2))

    close = np.flatnonzero(distances < tolerance)
    rows = close[np.unique(nearest[close], return_index=True)[1]]  # each point of the drawing counts once
    fit = Fit(matrix, source[rows], image[rows])
    if fit.count < LEAST_INLIERS or magnification(fit) < LEAST_SCALE:
        return None
    return Refined(fit, len(close) / len(source), plan.graph.noise or 0.0)


def _within(points: Array, low: Array, high: Array) -> Array:
    """The points in a box. They must be sorted by y."""
    band = points[bisect(points[:, 1], low[1]) : bisect(points[:, 1], high[1])]
    return band[(band[:, 0] >= low[0]) & (band[:, 0] <= high[0])]
