"""A small planar motion fitted to measured shifts, by iteratively reweighted least squares."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_fit_shifts = Kernel("fit_shifts")


def fitted_shifts(
    points: Array, shifts: Array, precisions: Array, sets_scale: Array, start: Array, parameters: int, loss_scale: float
) -> Array:
    """(n, 2) the shifts as `start` predicts them, plus the best motion in the first two to eight parameters.

    Args:
        points: (n, 2) where the shifts were measured, centred and of about unit size.
        shifts, precisions: (n, 2) and (n, 2, 2).
        sets_scale: (n,) the shifts whose median chi-square, times `loss_scale`, is the scale of the Cauchy loss.
    """
    count = len(points)
    require(points.shape == shifts.shape == start.shape == (count, 2), "points and shifts must be (n, 2)")
    require(
        precisions.shape == (count, 2, 2) and sets_scale.shape == (count,), "each shift needs its precision and flag"
    )
    require(2 <= parameters <= 8, "a planar motion has two to eight parameters")
    points, shifts, precisions = (np.ascontiguousarray(values, np.float64) for values in (points, shifts, precisions))
    predicted = np.array(start, np.float64, order="C")
    _fit_shifts(points, shifts, precisions, np.ascontiguousarray(sets_scale), count, parameters, loss_scale, predicted)
    return predicted
