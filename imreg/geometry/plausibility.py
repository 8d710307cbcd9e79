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
    matrix = fit.matrix
    if not np.isfinite(matrix).all():
        return False
    depths = fit.template_points @ matrix[2, :2] + matrix[2, 2]
    linear = jacobians(matrix, fit.template_points)
    areas = determinants(linear)
    least_area = areas.min()
    if not (depths.min() > 0 and least_area > 0):
        return False
    # For singular values a and b, the squared norm over the determinant is a / b + b / a.
    anisotropy = np.einsum("nij,nij->n", linear, linear) / areas
    return bool(anisotropy.max() <= MAX_STRETCH + 1 / MAX_STRETCH and areas.max() < MAX_AREA_RANGE * least_area)


@unless_degenerate
def loose_plane(source: Array, image: Array, least: float, seed: int, slack: float = 0.03) -> Fit | None:
    """For a surface that need not be flat: pairs agree within `slack` of their extent, or within `least` pixels."""
    tolerance = max(slack * float(lengths(np.ptp(image, axis=0))), least)
    models = ("homography", "affine") if len(source) >= PERSPECTIVE else ("affine",)
    for model in models:
        fit = robust_fit(model, source, image, tolerance, seed)
        if fit is not None and is_plausible(fit):
            return fit
    return None
