"""The five planar models fitted to pairs of points: by least squares, by RANSAC, and by reweighting.

A model goes by its number of parameters: 2, 3, 4, 6 or 8. `source` and `image` are (n, 2), and matrices are (3, 3).
"""

from collections.abc import Sequence

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

MODELS = 2, 3, 4, 6, 8
_MOST_SAMPLES = 1 << 30  # fits a C int, with room for a last batch

_least_squares = Kernel("plane_least_squares")
_ransac = Kernel("plane_ransac")
_inliers = Kernel("plane_inliers")
_polish = Kernel("plane_polish")


def least_squares(model: int, source: Array, image: Array, weights: Array | None = None) -> Array:
    """The matrix that best maps `source` onto `image`, with (n,) `weights` or equal ones."""
    require(model in MODELS, "there is no such model")
    source, image = _pairs(source, image)
    if weights is not None:
        weights = np.ascontiguousarray(weights, np.float64)
        require(weights.shape == (len(source),), "each pair must have one weight")
    matrix = np.empty((3, 3))
    _least_squares(model, source, image, weights, len(source), matrix)
    return matrix


def ransac(
    model: int,
    source: Array,
    image: Array,
    tolerance: float,
    guesses: Sequence[Array],
    batch: int,
    most: int,
    seed: int,
) -> Array:
    """The best of the `guesses` and of the matrices through minimal samples, by their errors cut off at `tolerance`.

    Samples are drawn `batch` at a time, until one of them probably held only inliers, or `most` have been drawn.
    """
    require(model in MODELS, "there is no such model")
    source, image = _pairs(source, image)
    require(2 * len(source) >= model, "there must be enough pairs for one sample")
    require(0 < batch < _MOST_SAMPLES, "a batch must hold some samples")
    rivals = np.array(guesses, np.float64).reshape(len(guesses), 3, 3)
    most = min(most, _MOST_SAMPLES)
    matrix = np.empty((3, 3))
    _ransac(model, source, image, len(source), tolerance, rivals, len(rivals), batch, most, int(seed) % 2**64, matrix)
    return matrix


def inlier_count(matrix: Array, source: Array, image: Array, tolerance: float) -> int:
    """How many pairs the matrix maps to within `tolerance`."""
    source, image = _pairs(source, image)
    return _inliers(_copied(matrix), source, image, len(source), tolerance, np.empty(len(source), bool))


def polish(model: int, matrix: Array, source: Array, image: Array, tolerance: float) -> tuple[Array, Array] | None:
    """The matrix after reweighted least squares, and an (n,) mask of its inliers; None if too few to fix the model."""
    require(model in MODELS, "there is no such model")
    source, image = _pairs(source, image)
    matrix = _copied(matrix)
    is_inlier = np.empty(len(source), bool)
    inliers = _polish(model, source, image, len(source), tolerance, matrix, is_inlier)
    return (matrix, is_inlier) if 2 * inliers >= model else None


def _pairs(source: Array, image: Array) -> tuple[Array, Array]:
    source = np.ascontiguousarray(source, np.float64)
    image = np.ascontiguousarray(image, np.float64)
    require(source.shape == image.shape == (len(source), 2), "both sides must be (n, 2) points")
    return source, image


def _copied(matrix: Array) -> Array:
    require(matrix.shape == (3, 3), "the matrix must be 3 x 3")
    return np.array(matrix, np.float64, order="C")
