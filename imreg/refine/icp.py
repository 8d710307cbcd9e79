"""Iterative closest points between the centre lines of a symbol and of a drawing, whatever their pens."""

from bisect import bisect

import numpy as np

from imreg.arrays import lengths, project, spread
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit, least_squares, simpler
from imreg.images.pair import Pair
from imreg.keypoints.drawing import Drawing, drawing, is_line_drawing, is_symbol
from imreg.refine.refined import Refined

LEAST_SCALE = 0.4  # in a smaller copy the strokes run together, and any thin box passes for it


def is_symbol_in_drawing(pair: Pair) -> bool:
    return pair.has_room and pair.template.cached(is_symbol) and pair.scene.cached(is_line_drawing)


def stroke_tolerance(plan: Drawing, size: float) -> float:
    """By how many of the drawing's working pixels a stroke may miss, in a copy with this diagonal."""
    return 0.5 * plan.width + 0.008 * size


def by_closest_points(pair: Pair, start: Fit) -> Refined | None:
    """Refine by ICP. None if the symbol leaves the drawing, or shrinks into a blot."""
    from scipy.spatial import cKDTree

    symbol, plan, matrix = pair.template.cached(drawing), pair.scene.cached(drawing), start.matrix
    source = project(np.linalg.inv(symbol.to_working), symbol.centre_lines[spread(len(symbol.centre_lines), 600)])
    placed = project(plan.to_working @ matrix, source)
    size = float(lengths(np.ptp(placed, axis=0)))
    low, high = placed.min(axis=0) - 0.1 * size, placed.max(axis=0) + 0.1 * size
    band = plan.centre_lines[bisect(plan.centre_lines[:, 1], low[1]) : bisect(plan.centre_lines[:, 1], high[1])]
    theirs = band[(band[:, 0] >= low[0]) & (band[:, 0] <= high[0])]
    if len(theirs) < 10 or size > 2 * sum(plan.ink.shape):
        return None
    tree, tolerance, model = cKDTree(theirs), stroke_tolerance(plan, size), simpler(pair.model, "similarity")
    for _ in range(12):
        distances, nearest = tree.query(project(plan.to_working @ matrix, source))
        image = project(np.linalg.inv(plan.to_working), theirs[nearest])
        matrix = least_squares(model, source, image, 1 / (1 + (distances / tolerance) ** 2))
    close = np.flatnonzero(distances < tolerance)
    rows = close[np.unique(nearest[close], return_index=True)[1]]
    if len(rows) < 8 or magnification(fit := Fit(matrix, source[rows], image[rows])) < LEAST_SCALE:
        return None
    return Refined(fit, len(close) / len(source), plan.graph.noise or 0.0)
