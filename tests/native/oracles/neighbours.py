"""Nearest neighbours from the whole table of dot products."""

import numpy as np


def nearest(ours, theirs, count):
    """(n, count) indices into `theirs` and their dot products, the highest first."""
    table = ours.astype(np.float64) @ theirs.T
    indices = np.argsort(-table, axis=1, kind="stable")[:, :count]
    return indices, np.take_along_axis(table, indices, 1)
