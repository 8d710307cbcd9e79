"""`imreg.native.track_correlations` in NumPy."""

import numpy as np
from scipy import ndimage


def centred_windows(image, centres, radius):
    offsets = np.indices((2 * radius + 1, 2 * radius + 1)).reshape(2, 1, -1) - radius
    windows = ndimage.map_coordinates(image.astype(float), centres.T[::-1, :, None] + offsets, order=1, mode="nearest")
    return windows - windows.mean(axis=1, keepdims=True)


def track_correlations(first, second, starts, ends, radius):
    ours = centred_windows(first, starts, radius)
    theirs = centred_windows(second, ends, radius)
    return np.vecdot(ours, theirs) / np.sqrt((np.vecdot(ours, ours) + 1) * (np.vecdot(theirs, theirs) + 1))
