"""Refusing transforms that no camera could have produced."""

import numpy as np

from imreg._arrays import determinants, jacobians
from imreg.geometry._transforms import Fit

MAX_STRETCH = 60.0  # one direction against the other: two views at right angles, each 82 degrees from the normal
MAX_AREA_RANGE = 400.0  # between the most and the least magnified of the supporting points


def is_plausible(fit: Fit) -> bool:
    """Whether the map is neither folded, mirrored nor collapsed where its points lie."""
    points, matrix = fit.template_points, fit.matrix
    if not np.isfinite(matrix).all() or (points @ matrix[2, :2] + matrix[2, 2] <= 0).any():
        return False
    linear = jacobians(matrix, points)
    area = determinants(linear)
    stretched = (linear**2).sum(axis=(1, 2)) > (MAX_STRETCH + 1 / MAX_STRETCH) * area
    return bool(area.min() > 0 and not stretched.any() and area.max() < MAX_AREA_RANGE * area.min())
