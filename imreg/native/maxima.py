"""Two kinds of non-maximum suppression on an image."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

LARGEST_RADIUS = 30_000  # twice its square fits an int

_local_maxima = Kernel("local_maxima")
_spaced_maxima = Kernel("spaced_maxima")


def local_maxima(scores: Array, least: int) -> Array:
    """(n, 2) the x and y of the pixels of (h, w) bytes that reach `least` and are the highest in their 5 x 5 window.

    Of equal neighbours, as along a ridge, only the first counts.
    """
    height, width = scores.shape
    places = np.empty(((height + 1) // 2 * ((width + 1) // 2), 2), np.int32)
    return places[: _local_maxima(np.ascontiguousarray(scores), height, width, least, places)]


def spaced_maxima(values: Array, least: float, radius: int, wanted: int) -> Array:
    """(at most `wanted`, 2) the x and y of pixels above `least`, each the highest beyond `radius` of those before."""
    require(least >= 0 and 0 <= radius <= LARGEST_RADIUS, "the least value or the radius is out of range")
    height, width = values.shape
    places = np.empty((wanted, 2), np.int32)
    return places[
        : _spaced_maxima(np.array(values, np.float32, order="C"), height, width, least, radius, wanted, places)
    ]
