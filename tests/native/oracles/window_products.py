"""`imreg.native.window_products` in NumPy."""

import numpy as np


def window_products(ours, theirs, side, reach):
    height, width, bands = ours.shape
    sums = []
    for y, x in np.ndindex(2 * reach + 1, 2 * reach + 1):
        products = ours * theirs[y : y + height, x : x + width]
        sums.append(products.reshape(height // side, side, width // side, side, bands).sum(axis=(1, 3, 4)).ravel())
    return np.stack(sums, axis=1)
