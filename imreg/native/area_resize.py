"""Shrink an image by averaging over each new pixel's area, as OpenCV's slower area filter does."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_area_resize = Kernel("area_resize")


def can_shrink(image: Array, size: tuple[int, int]) -> bool:
    if image.ndim != 2 or image.dtype not in (np.uint8, np.float32):
        return False
    return 0 < size[0] <= image.shape[1] and 0 < size[1] <= image.shape[0]


def area_resize(image: Array, size: tuple[int, int]) -> Array:
    """(h, w) bytes or 32-bit floats at a `size` (width, height) that is no larger."""
    require(can_shrink(image, size), "expected a grey image of bytes or floats, and a size within it")
    image = np.ascontiguousarray(image)
    result = np.empty(size[::-1], image.dtype)
    if image.dtype == np.uint8:
        _area_resize(image, None, *image.shape, *result.shape, result, None)
    else:
        _area_resize(None, image, *image.shape, *result.shape, None, result)
    return result
