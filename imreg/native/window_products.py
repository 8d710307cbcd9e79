"""The inner products of an image's square windows with another image, at every small shift."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_window_products = Kernel("window_products")


def window_products(ours: Array, theirs: Array, side: int, reach: int) -> Array:
    """(windows, shifts): the inner product of each square of `ours` with `theirs`, at every shift up to `reach`.

    Both are (h, w, bands) float32. The squares fill `ours`, and `theirs` has a margin of at least `reach` all round.
    """
    height, width, bands = ours.shape
    their_height, their_width, their_bands = theirs.shape
    require(side > 0 and height % side == 0 and width % side == 0, "the squares must fill the image")
    require(0 <= 2 * reach <= min(their_height - height, their_width - width), "the margin must cover the reach")
    require(bands == their_bands, "the images must have the same bands")

    rows, columns = height // side, width // side
    products = np.empty((rows * columns, (2 * reach + 1) ** 2), np.float32)
    ours, theirs = np.ascontiguousarray(ours), np.ascontiguousarray(theirs)
    _window_products(ours, theirs, rows, columns, side, bands, reach, their_width, products)
    return products
