"""How well the candidates of a shortlist agree with each other, two at a time. Points are complex numbers."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_shift_consistency = Kernel("shift_consistency")
_similarity_support = Kernel("similarity_support")


def shift_consistency(places: Array, shifts: Array) -> Array:
    """For each row of (sets, n) shifts at (n,) places: how many pairs lie well apart and have about the same shift."""
    require(shifts.ndim == 2 and shifts.shape[1:] == places.shape, "each set must have one shift for each place")
    x, y = _parts(places)
    shifts_x, shifts_y = _parts(shifts)
    pairs = np.empty(len(shifts), np.int64)
    _shift_consistency(x, y, len(places), shifts_x, shifts_y, len(shifts), pairs)
    return pairs


def similarity_support(ours: Array, theirs: Array, factors: Array, weights: Array, sizes: Array) -> Array:
    """For each of n candidates, the total weight of its near neighbours that agree with it on a similarity.

    A candidate has a place in each image, and a factor for the rotation and scale between them. The candidates come in
    consecutive groups of these `sizes`, and support each other only within a group.
    """
    shapes = {ours.shape, theirs.shape, factors.shape, weights.shape}
    require((sizes >= 0).all() and shapes == {(sizes.sum(),)}, "the groups must hold each candidate once")
    table = np.concatenate([_parts(ours), _parts(theirs), _parts(factors)])
    bounds = np.append(0, np.cumsum(sizes)).astype(np.int32)
    supports = np.empty(len(ours), np.float32)
    _similarity_support(table, weights.astype(np.float32), len(ours), bounds, len(sizes), supports)
    return supports


def _parts(values: Array) -> Array:
    return np.array([values.real, values.imag], np.float32)
