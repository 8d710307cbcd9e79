"""Refusing transforms that no camera could have produced."""

import numpy as np

from imreg.arrays import Array, determinants, jacobians, lengths
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.transforms import Fit, robust_fit

PERSPECTIVE = 25  # pairs that `loose_plane` needs before it tries a homography
MAX_STRETCH = 60.0  # the greatest anisotropy, as between two views at right angles, each 82 degrees from the normal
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


@unless_degenerate
def loose_plane(source: Array, image: Array, least: float, seed: int, slack: float = 0.03) -> Fit | None:
    """For a surface that need not be flat: pairs agree within a share of their extent, or within `least` pixels."""
    tolerance = max(slack * float(lengths(np.ptp(image, axis=0))), least)
    for model in ("homography", "affine") if len(source) >= PERSPECTIVE else ("affine",):
        fit = robust_fit(model, source, image, tolerance, seed)
        if fit is not None and is_plausible(fit):
            return fit
    return None
