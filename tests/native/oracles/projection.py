"""Points through homographies, in NumPy."""

import numpy as np


def project(matrix, points):
    mapped = points @ matrix[..., :2].swapaxes(-1, -2) + matrix[..., None, :, 2]
    depth = mapped[..., 2:]
    return mapped[..., :2] / np.where(np.abs(depth) < 1e-12, 1e-12, depth)
