"""Inverse compositional Gauss-Newton on small patches, each of which is first resampled by its own linear map."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

MOST_RADIUS = 1000  # pixels; the kernel's indices into a patch are 32-bit

_track_patches = Kernel("track_patches")


def track_patches(
    first: Array, second: Array, points: Array, guesses: Array, maps: Array, radius: int, shear: Array | None
) -> tuple[Array, Array, Array, Array]:
    """Track (n, 2) points from one grey image into another, blind to gain and offset. Edge pixels extend outwards.

    Args:
        maps: (n, 2, 2) the linear map from the second image to the first, around each point.
        shear: (2,) a direction in which the shift may also vary across a patch.

    Returns:
        The (n, 2) ends, their (n, 2, 2) covariances, the (n,) correlations, and the shift's (n, 2) slopes.
    """
    count = len(points)
    require(first.ndim == second.ndim == 2 and first.size and second.size, "the images must be grey, and not empty")
    require(points.shape == guesses.shape == (count, 2), "the points and the guesses must be (n, 2)")
    require(maps.shape == (count, 2, 2), "the maps must be (n, 2, 2)")
    require(shear is None or shear.shape == (2,), "the shear must be one direction")
    require(1 <= radius <= MOST_RADIUS, "the radius is out of range")
    first, second = _two_each_way(first), _two_each_way(second)
    points = np.ascontiguousarray(points, np.float64)
    maps = np.ascontiguousarray(maps, np.float32)
    shear = None if shear is None else np.ascontiguousarray(shear, np.float32)
    results = np.array(guesses, np.float64, order="C"), np.empty((count, 2, 2)), np.empty(count), np.zeros((count, 2))
    _track_patches(first, *first.shape, second, *second.shape, points, maps, count, radius, shear, *results)
    return results


def _two_each_way(image: Array) -> Array:
    """The kernel interpolates among four pixels."""
    if min(image.shape) < 2:
        image = np.pad(image, (0, 1), "edge")
    return np.ascontiguousarray(image, np.float32)
