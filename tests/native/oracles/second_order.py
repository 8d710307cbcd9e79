"""`imreg.native.second_order` in NumPy."""

import numpy as np
from scipy import ndimage

from imreg.arrays import median
from imreg.geometry.gauss_newton import cauchy_weights, steepest_descent, unit_coordinates
from imreg.images.fields import regression, slopes


def masked_blur(image, mask, sigma):
    blurred, cover = (
        ndimage.gaussian_filter(v * 1.0, sigma, mode="constant", truncate=2) for v in (image * mask, mask)
    )
    return mask * blurred / (cover + 1e-12)


def band_passed(image, mask):
    return masked_blur(image, mask, 0.8) - masked_blur(image, mask, 3.0)


def linearised(view, basis, mask, weights, parameters):
    """The fields of `Linearisation`."""
    seen = band_passed(view, mask)
    gains = regression(basis.reshape(len(basis), -1).astype(float), seen.ravel(), weights.ravel())
    expected = np.tensordot(gains, basis, 1)
    local = masked_blur((expected - seen) ** 2, mask, 3.0)
    counted = local[mask > 0]
    scale = 3 * median(counted[:: 1 + len(counted) // 1000]) + 0.1 * np.sum(expected**2) / len(counted) + 1e-12
    weights = mask * cauchy_weights(local**2, scale**2)
    descent = steepest_descent(*slopes((seen + expected) / 2), *unit_coordinates(mask.shape[::-1]), parameters)
    rows = np.reshape([*descent, *basis, expected - seen], (-1, mask.size))
    return seen, expected, gains, weights, rows * weights.ravel() @ rows.T
