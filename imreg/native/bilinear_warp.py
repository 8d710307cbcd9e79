"""Warp an 8-bit image by a homography, with bilinear interpolation.

OpenCV's warp is a little quicker inside the image, but several times slower wherever it reaches past an edge.
"""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

LONGEST_SIDE = 2**15  # an offset into the image must fit an int, and a float must hold a coordinate's fraction

_bilinear_warp = Kernel("bilinear_warp")


def can_warp(image: Array) -> bool:
    return image.dtype == np.uint8 and image.ndim == 2 and min(image.shape) >= 2 and max(image.shape) <= LONGEST_SIDE


def bilinear_warp(image: Array, inverse: Array, size: tuple[int, int]) -> Array:
    """The image where the (3, 3) `inverse` takes each pixel of `size` (width, height). Edge pixels extend outwards."""
    require(can_warp(image) and inverse.shape == (3, 3), "expected a grey 8-bit image and a 3 x 3 matrix")
    width, height = size
    result = np.empty((height, width), np.uint8)
    _bilinear_warp(
        np.ascontiguousarray(image), *image.shape, np.ascontiguousarray(inverse, float), height, width, result
    )
    return result
