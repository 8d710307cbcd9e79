"""Equation 24 of Medasani, Krishnapuram and Choi: how well each query node and each target node suit each other."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_fuzzy_compatibilities = Kernel("fuzzy_compatibilities")


def compatibilities(
    ours: Array, theirs: Array, agreement: Array, shares: Array, sharpness: float, is_rooted: bool = False
) -> Array:
    """(n, m): for each pair of nodes, the mean score of their neighbours, which are assigned to each other greedily.

    Args:
        ours, theirs: (n, n, channels) and (m, m, channels), the graphs' `dense_arcs`.
        agreement: (n, m) the similarity of each pair of nodes by their own attributes.
        shares: (n, m) the memberships, without the dummies.
        sharpness: two edges agree by one minus their difference (equation 29), to this power.
        is_rooted: take the difference's fourth root first (equation 26).
    """
    rows, columns = agreement.shape
    channels = ours.shape[2]
    require(shares.shape == agreement.shape, "each pair must have a membership")
    require(channels > 0 and ours.shape == (rows, rows, channels), "the query's arcs must be square")
    require(theirs.shape == (columns, columns, channels), "the target's arcs must be square, with the same channels")
    require(0 < sharpness < np.inf, "the sharpness must be positive and finite")
    problem = {
        "rows": rows,
        "columns": columns,
        "channels": channels,
        "our_arcs": np.ascontiguousarray(ours, float),
        "their_arcs": np.ascontiguousarray(theirs, float),
        "agreement": np.ascontiguousarray(agreement, float),
        "roots": np.ascontiguousarray(np.sqrt(shares), float),
        "sharpness": sharpness,
        "is_rooted": is_rooted,
    }
    result = np.empty((rows, columns))
    _fuzzy_compatibilities(problem, result)
    return result
