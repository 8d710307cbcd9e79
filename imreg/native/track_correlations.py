"""The normalised correlation of the square windows at the two ends of each track."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

MOST_RADIUS = 1000  # pixels; the kernel's indices into a window are 32-bit

_track_correlations = Kernel("track_correlations")


def track_correlations(first: Array, second: Array, starts: Array, ends: Array, radius: int) -> Array:
    """(n,) for (n, 2) sub-pixel `starts` in one 8-bit image and `ends` in another. Edge pixels extend outwards."""
    count = len(starts)
    require(first.ndim == second.ndim == 2 and first.size and second.size, "the images must be grey, and not empty")
    require(starts.shape == ends.shape == (count, 2), "the starts and the ends must be (n, 2)")
    require(0 <= radius <= MOST_RADIUS, "the radius is out of range")
    first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
    starts = np.ascontiguousarray(starts, np.float64)
    ends = np.ascontiguousarray(ends, np.float64)
    correlations = np.empty(count, np.float32)
    _track_correlations(first, *first.shape, starts, second, *second.shape, ends, count, radius, correlations)
    return correlations
