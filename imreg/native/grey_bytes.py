"""The passes over a whole 8-bit image that reading it takes."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_mixed_colours = Kernel("mixed_colours")
_block_range = Kernel("block_range")


def mixed_colours(pixels: Array) -> Array:
    """(h, w) bytes: a quarter of the first band, half of the second and a quarter of the third, of three or four."""
    height, width, bands = pixels.shape
    require(bands in (3, 4), "there must be three or four bands")
    grey = np.empty((height, width), np.uint8)
    _mixed_colours(np.ascontiguousarray(pixels), grey.size, bands, grey)
    return grey


def block_range(grey: Array) -> tuple[int, int]:
    """Of (h, w) bytes: the lowest level that a whole 2 x 2 block stays within, and the highest that one reaches."""
    require(grey.size, "the image must not be empty")
    height, width = grey.shape
    levels = np.empty(2, np.uint8)
    _block_range(np.ascontiguousarray(grey), height, width, levels)
    return int(levels[0]), int(levels[1])
