"""Points through homographies, and the linear maps around them. `imreg.arrays` offers both to the other folders."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imreg.native.kernel import Kernel, require

_project_points = Kernel("project_points")
_local_maps = Kernel("local_maps")


def project(matrix: ArrayLike, points: ArrayLike) -> NDArray[Any]:
    """Map (..., n, 2) points through a 3x3 matrix, or through a stack of them that broadcasts as in a product."""
    matrix = np.ascontiguousarray(matrix, np.float64)
    points = np.ascontiguousarray(points, np.float64)
    if points.ndim == 1:
        points = points[None]
    require(matrix.shape[-2:] == (3, 3) and points.shape[-1] == 2, "a 3 x 3 matrix maps points of two coordinates")
    if matrix.ndim == 2 or points.ndim == 2:
        images = np.empty(matrix.shape[:-2] + points.shape)
        _project_points(matrix, matrix.size // 9, points, points.size // 2, True, images)
        return images
    stack = np.broadcast_shapes(matrix.shape[:-2], points.shape[:-2])
    matrix = np.broadcast_to(matrix, (*stack, 3, 3)).copy()
    points = np.broadcast_to(points, stack + points.shape[-2:]).copy()
    images = np.empty(points.shape)
    _project_points(matrix, matrix.size // 9, points, points.shape[-2], False, images)
    return images


def jacobians(matrix: ArrayLike, points: ArrayLike) -> NDArray[Any]:
    """The (n, 2, 2) linear maps that a 3x3 matrix applies around each of (n, 2) points."""
    matrix = np.ascontiguousarray(matrix, np.float64)
    points = np.ascontiguousarray(points, np.float64)
    require(matrix.shape == (3, 3) and points.shape[1:] == (2,), "a 3 x 3 matrix maps points of two coordinates")
    maps = np.empty((len(points), 2, 2))
    _local_maps(matrix, points, len(points), maps)
    return maps
