"""One step of efficient second-order minimisation, with a robust weight for each pixel."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

MOST_BASIS = 8  # as in second_order.c
MOST_AREA = 2**22  # pixels; the kernel's indices are 32-bit

_equations = Kernel("second_order_equations")
_band_pass = Kernel("band_pass_images")


class Linearisation(NamedTuple):
    """A view of the scene, compared with a basis. The images are (h, w), and zero outside the mask.

    Attributes:
        seen: the view, band-passed.
        expected: the sum of the basis that is nearest to it under the given weights, and `gains` its coefficients.
        weights: new robust weights, from the misfit around each pixel.
        products: under those, the inner products of the parameters' steepest-descent images, the basis, and last the
            residual `expected - seen`. A step is in pixels at the rim.
    """

    seen: Array
    expected: Array
    gains: Array
    weights: Array
    products: Array


def details(images: Array, mask: Array) -> Array:
    """(n, h, w) images, band-passed by a difference of Gaussians that reads only where the (h, w) mask is 1."""
    count, height, width = images.shape
    require(mask.shape == (height, width) and mask.size <= MOST_AREA, "the mask must fit the images, and not be huge")
    result = np.empty(images.shape, np.float32)
    _band_pass(_floats(images), count, _floats(mask), width, height, result)
    return result


def linearised(view: Array, basis: Array, mask: Array, weights: Array, parameters: int) -> Linearisation:
    """Compare an (h, w) view with a (k, h, w) basis of `details`, for a step in up to eight parameters."""
    count, height, width = basis.shape
    require(view.shape == mask.shape == weights.shape == (height, width), "the images must have one shape")
    require(count <= MOST_BASIS and 0 <= parameters <= 8 and mask.size <= MOST_AREA, "the problem is too large")
    seen, expected, next_weights = np.empty((3, height, width), np.float32)
    images = {
        "width": width,
        "height": height,
        "mask": _floats(mask),
        "basis_count": count,
        "basis": _floats(basis),
        "weights": _floats(weights),
        "seen": seen,
        "expected": expected,
    }
    gains = np.empty(count)
    upper = np.zeros((parameters + count + 1, parameters + count + 1))
    _equations(images, _floats(view), parameters, gains, next_weights, upper)
    return Linearisation(seen, expected, gains, next_weights, upper + upper.T - np.diag(upper.diagonal()))


def _floats(image: Array) -> Array:
    return np.ascontiguousarray(image, np.float32)
