"""A Gaussian blur that reads only the valid pixels, and gives only theirs back."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

MOST_BLUR = 6.0  # pixels; the filter then has the largest radius that row_filters.h allows
MOST_CHANNELS = 3

_smoothed_values = Kernel("smoothed_values")


def smoothed_values(image: Array, valid: Array, blur: float) -> Array:
    """(channels, n): an (h, w) or (h, w, channels) image, blurred, at the n pixels where a byte mask is not zero."""
    height, width = valid.shape
    channels = image.shape[2] if image.ndim == 3 else 1
    require(image.shape[:2] == valid.shape, "the image and the mask must have one shape")
    require(1 <= channels <= MOST_CHANNELS, "the image must have one, two or three channels")
    require(0 < blur <= MOST_BLUR, "the blur must be positive, and a few pixels at most")
    count = np.count_nonzero(valid)
    values = np.empty((channels, count), np.float32)
    image = np.ascontiguousarray(image, np.float32)
    _smoothed_values(image, np.ascontiguousarray(valid), height, width, channels, blur, count, values)
    return values
