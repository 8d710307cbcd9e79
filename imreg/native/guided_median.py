"""A weighted median of disparities, in which a neighbour counts by how like the pixel it looks."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

REACH = 4  # as in the kernel: the neighbours each way
MOST_LANES = 16
MOST_SPACING = 100

_guided_median = Kernel("guided_median")


class MedianRule(NamedTuple):
    """Which neighbours count, and how much.

    Attributes:
        spacing: pixels between the 9 x 9 neighbours.
        likeness: the mean difference over the guide's bands at which a neighbour has a quarter of the weight.
        tolerance: a disparity this close to the median stays as it is.
        least_known: the share of the weight that must have a disparity, or else the result is NaN.
    """

    spacing: int
    likeness: float
    tolerance: float
    least_known: float


def guided_median(disparities: Array, guide: Array, slopes: Array, rule: MedianRule) -> Array:
    """Filter (h, w) disparities, of which NaN are unknown, by an (h, w, bands) image. Edge pixels extend outwards.

    `slopes` are (2, h, w): how the disparity changes with x and with y, so that a slanted surface keeps its slant.
    """
    require(disparities.ndim == 2 and disparities.size, "the disparities must be an image, and not empty")
    require(guide.ndim == 3 and guide.shape[:2] == disparities.shape and guide.size, "the guide must be (h, w, bands)")
    require(slopes.shape == (2, *disparities.shape), "the slopes must be (2, h, w)")
    require(1 <= rule.spacing <= MOST_SPACING, "the spacing is out of range")
    height, width = disparities.shape
    rim, spare = REACH * rule.spacing, -width % MOST_LANES

    def padded(planes: Array, rim: int) -> Array:
        sides = [(0, 0), (rim, rim), (rim, rim + spare)]
        return np.ascontiguousarray(np.pad(planes, sides, "edge"), np.float32)

    images = padded(disparities[None], rim), padded(np.moveaxis(guide, 2, 0), rim)
    result = np.empty((height, width + spare), np.float32)
    _guided_median(*images, guide.shape[2], *padded(slopes, 0), *result.shape, rule._asdict(), result)
    return result[:, :width]
