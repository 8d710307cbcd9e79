"""How a planar model's parameters move points, and how a fit's residuals propagate through them to other points."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_parameter_jacobians = Kernel("parameter_jacobians")
_propagated_variances = Kernel("propagated_variances")


class Variances(NamedTuple):
    """The variance of each mapped place, summed over both axes."""

    plain: Array  # if the residuals are independent, with unit variance
    jackknife: Array  # from leaving out each block of a 4 x 4 grid over the points
    blocks: int  # how many of those hold points


def parameter_jacobians(parameters: int, matrix: Array, points: Array, centre: Array, radius: float) -> Array:
    """(n, 2, parameters): how (n, 2) mapped points move with the parameters, in a basis of this centre and radius."""
    matrix = _checked_model(parameters, matrix)
    points = _checked_points(points)
    jacobians = np.empty((len(points), 2, parameters))
    _parameter_jacobians(parameters, matrix, points, len(points), centre[0], centre[1], radius, jacobians)
    return jacobians


def propagated_variances(parameters: int, matrix: Array, points: Array, residuals: Array, places: Array) -> Variances:
    """How well a matrix that leaves (n, 2) `residuals` at its (n, 2) `points` is known at (m, 2) `places`."""
    matrix = _checked_model(parameters, matrix)
    points, residuals, places = map(_checked_points, (points, residuals, places))
    require(len(points) == len(residuals) > 0, "there must be points, each with its residual")
    plain, jackknife = np.empty((2, len(places)))
    blocks = _propagated_variances(
        parameters, matrix, points, residuals, len(points), places, len(places), plain, jackknife
    )
    return Variances(plain, jackknife, blocks)


def _checked_model(parameters: int, matrix: Array) -> Array:
    require(0 < parameters <= 8 and matrix.shape == (3, 3), "a model is a 3 x 3 matrix with up to eight parameters")
    return np.ascontiguousarray(matrix, np.float64)


def _checked_points(points: Array) -> Array:
    require(points.shape[1:] == (2,), "points must be (n, 2)")
    return np.ascontiguousarray(points, np.float64)
