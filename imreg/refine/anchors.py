"""The correspondences that a direct alignment reports: a grid of anchors, each moved by the shift of its own cell.

Their scatter about the transform shows how well it is known.
"""

import numpy as np

from imreg.arrays import Array
from imreg.geometry.transforms import Fit

ANCHORS = 4  # along each side
DAMPING = 0.02  # of the mean cell's information; it keeps the anchor of a blank cell where the transform puts it
LONGEST_SHIFT = 1.0  # grid pixels; the gradients say nothing of a longer one, which is only a cell that does not match
AGREEMENT = 0.6  # the correlation from which a part of the template counts as an inlier
BLANK = 0.02  # a part with less than this fraction of the mean energy is neither inlier nor outlier
# Anchors share much of their error, which their scatter hides. So the uncertainty is at least RESAMPLING grid pixels,
# plus SHARED_ERROR times that scatter, up to RESOLUTION.
RESAMPLING, SHARED_ERROR, RESOLUTION = 0.04, 4.0, 0.25


def anchor_shifts(normals: Array, gradients: Array) -> Array:
    """The (..., cells, 2) Lucas-Kanade shifts, from the cells' (..., cells, 2, 2) normal matrices and gradients."""
    information = (normals[..., 0, 0] + normals[..., 1, 1]).mean(axis=-1)
    ridge = (DAMPING * information + 1e-12)[..., None, None, None] * np.eye(2)
    return np.linalg.solve(normals + ridge, gradients[..., None])[..., 0].clip(-LONGEST_SHIFT, LONGEST_SHIFT)


def least_uncertainty(fit: Fit, pixel: float) -> float:
    """Of a direct alignment whose grid has pixels of this size in the scene."""
    scatter = float(np.sqrt(np.vdot(fit.residuals, fit.residuals) / fit.count))
    return min(RESAMPLING * pixel + SHARED_ERROR * scatter, RESOLUTION * pixel)


def inlier_ratio(products: Array, ours: Array, theirs: Array, is_shown: Array | bool = True) -> Array:
    """The fraction of the template's detailed parts that correlate with the scene.

    The last axis runs over the parts. `ours` and `theirs` are their energies in the two images.
    """
    counts = (ours >= BLANK * ours.mean()) & is_shown
    agrees = products > AGREEMENT * np.sqrt(ours * theirs)
    return (agrees & counts).sum(axis=-1) / np.maximum(counts.sum(axis=-1), 1)
