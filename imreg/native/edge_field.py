"""Each pixel's edge strength against its surroundings', at twice the gradient's angle."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

NOISE_FLOOR = 2.0  # in the units of Sobel's gradient; contrast below this is not amplified

_edge_field = Kernel("edge_field")


def edge_field(grey: Array, valid: Array | None = None) -> Array:
    """The (h, w) complex field of an (h, w) image. It is zero wherever `valid` is, and shorter than one elsewhere.

    Doubling the angle drops the gradient's sign, which is what a change of sensor does not keep.
    """
    require(grey.ndim == 2 and grey.size > 0, "the image must have one band, and some pixels")
    require(valid is None or valid.shape == grey.shape, "the mask must have the image's shape")
    if valid is not None:
        valid = np.ascontiguousarray(valid != 0).view(np.uint8)
    height, width = grey.shape
    field = np.empty((height, width), np.complex64)
    _edge_field(np.ascontiguousarray(grey, np.float32), valid, width, height, NOISE_FLOOR, field.view(np.float32))
    return field
