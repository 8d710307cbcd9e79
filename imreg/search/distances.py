"""How far apart two alignments of one pair lie."""

import numpy as np

from imreg.arrays import Array, lengths, project, spread
from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair

APART_PIXELS = 3.0  # alignments that lie nearer are one answer, measured twice
MOST_POINTS = 32  # of a fit, over which a distance is taken


def distances_to(fit: Fit, matrices: Array) -> Array:
    """How far each of (..., 3, 3) matrices moves a fit's points from where the fit puts them: the median, in pixels."""
    points = fit.template_points[spread(fit.count, MOST_POINTS)]
    moves = lengths(project(matrices, points) - project(fit.matrix, points))
    return np.sort(moves, axis=-1)[..., len(points) // 2]


def distance_between(fit: Fit, matrix: Array) -> float:
    return float(distances_to(fit, matrix))


def diagonal_of(fit: Fit) -> float:
    """Of the box around its points in the scene."""
    return float(lengths(np.ptp(fit.scene_points, axis=0)))


def is_stationary(pair: Pair, fit: Fit) -> bool:
    """Whether two frames of one size lie pixel on pixel. Hot pixels, dust and burnt-in text always do."""
    return pair.template.shape == pair.scene.shape and not pair.is_mirrored and distance_between(fit, np.eye(3)) < 1
