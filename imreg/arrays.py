"""Small array idioms that every folder needs."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from imreg.native.distinct import first_occurrences as first_occurrences
from imreg.native.projection import jacobians as jacobians
from imreg.native.projection import project as project

Array = NDArray[Any]
Move = Callable[[Array], Array]  # takes (n, 2) points to others
ROUNDED_ROTATION = 0.02  # how far from the identity such a matrix times its transpose may be


def as_complex(points: Array) -> Array:
    """(..., 2) points as x + iy, in which a similarity is one multiplication."""
    return points[..., 0] + 1j * points[..., 1]


def as_points(values: Array) -> Array:
    """The inverse of `as_complex`."""
    points = np.empty((*values.shape, 2), values.real.dtype)
    points[..., 0] = values.real
    points[..., 1] = values.imag
    return points


def as_linear(factors: Array) -> Array:
    """Multiplications by complex `factors` as (..., 2, 2) matrices."""
    linear = np.empty((*np.shape(factors), 2, 2), np.real(factors).dtype)
    linear[..., 0, 0] = linear[..., 1, 1] = np.real(factors)
    linear[..., 1, 0] = np.imag(factors)
    linear[..., 0, 1] = -linear[..., 1, 0]
    return linear


def homogeneous(points: Array) -> Array:
    """(n, 2) points with a third coordinate of 1."""
    return np.column_stack([points, np.ones(len(points))])


def best_factor(source: Array, image: Array) -> Array:
    """The rotation and scale, as a complex factor, that best take (..., n) complex points onto others."""
    centred = source - source.mean(axis=-1, keepdims=True)
    products = centred.conj() * (image - image.mean(axis=-1, keepdims=True))
    return products.sum(axis=-1) / np.maximum(np.square(np.abs(centred)).sum(axis=-1), 1e-300)


def best_rotation(source: Array, image: Array) -> Array:
    """(..., 3, 3) the rotation that best takes (..., n, 3) vectors onto others, by Kabsch's method."""
    left, _, right = np.linalg.svd(image.swapaxes(-1, -2) @ source)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def lengths(vectors: Array) -> Array:
    """Euclidean lengths of (..., 2) vectors."""
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2)


def quantile(values: Array, share: float) -> float:
    """A quantile without interpolation. `np.quantile` spends far longer on its checks than on a few hundred numbers."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def median(values: Array) -> float:
    return quantile(values, 0.5)


def determinants(linear: Array) -> Array:
    """Determinants of (..., 2, 2) matrices."""
    return linear[..., 0, 0] * linear[..., 1, 1] - linear[..., 0, 1] * linear[..., 1, 0]


def inverses(linear: Array) -> Array:
    """Inverses of (..., 2, 2) matrices; many times faster than LAPACK at this size."""
    adjugate = np.stack([linear[..., 1, 1], -linear[..., 0, 1], -linear[..., 1, 0], linear[..., 0, 0]], axis=-1)
    return adjugate.reshape(linear.shape) / determinants(linear)[..., None, None]


def are_below(indices: Array, limit: int) -> bool:
    """Whether all of these are valid indices, from zero up, into something of length `limit`."""
    return not indices.size or bool(indices.min() >= 0 and indices.max() < limit)


def pair_keys(pairs: Array) -> Array:
    """One integer for each of (n, 2) pairs of indices."""
    return pairs[:, 0] << 32 | pairs[:, 1]


def among(pairs: Array, others: Array) -> Array:
    """Which of (n, 2) pairs of indices occur in `others`."""
    return np.isin(pair_keys(pairs), pair_keys(others))


def one_to_one(first: Array, second: Array, costs: Array) -> Array:
    """Indices of pairs that use each member of either side once, cheapest first."""
    order = np.argsort(costs, kind="stable")
    order = order[first_occurrences(first[order])]
    return order[first_occurrences(second[order])]


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of `arange(start, start + count)` for each start and count."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def spread(count: int, limit: int) -> Array:
    """At most `limit` evenly spaced indices below `count`."""
    return np.arange(count) if count <= limit else np.arange(limit) * count // limit


def affine(linear: Array | float = 1.0, shift: Any = (0.0, 0.0)) -> Array:
    """The 3x3 matrix of x -> linear @ x + shift; a number stands for a scaling."""
    matrix = np.zeros((3, 3))
    if np.asarray(linear).ndim:
        matrix[:2, :2] = linear
    else:
        matrix[0, 0] = matrix[1, 1] = linear
    matrix[:2, 2] = shift
    matrix[2, 2] = 1
    return matrix


def rigid(rotation: Array, translation: Any) -> Array:
    """A 4x4 pose. The rotation may be a matrix, or an axis times an angle."""
    matrix = np.eye(4)
    matrix[:3, :3] = rotation if np.size(rotation) == 9 else cv2.Rodrigues(np.asarray(rotation, float))[0]
    matrix[:3, 3] = np.ravel(translation)
    return matrix


def is_rotation(matrix: Array) -> bool:
    """Whether a 3x3 matrix is a rotation, allowing for entries that were rounded to a few digits."""
    if not np.abs(matrix).max() < 2:  # its square might overflow
        return False
    return bool(np.allclose(matrix @ matrix.T, np.eye(3), atol=ROUNDED_ROTATION) and np.linalg.det(matrix) > 0)


def corners_of(shape: tuple[int, ...]) -> Array:
    """Centres of an image's corner pixels, clockwise from the top left."""
    right = shape[1] - 1.0
    bottom = shape[0] - 1.0
    return np.array([[0.0, 0.0], [right, 0.0], [right, bottom], [0.0, bottom]])


def box_corners(points: Array) -> Array:
    """The corners of the upright box around (n, 2) points, clockwise from the top left."""
    left, top = points.min(axis=0)
    right, bottom = points.max(axis=0)
    return np.array([[left, top], [right, top], [right, bottom], [left, bottom]])


def flip_of(shape: tuple[int, ...]) -> Array:
    """The matrix that flips an image left to right."""
    return affine(np.diag([-1.0, 1.0]), (shape[1] - 1, 0))


def rows_of(chosen: Array, points: Array) -> Array:
    """The first row of `points` that equals each chosen point."""
    distinct, firsts = np.unique(as_complex(points), return_index=True)
    return firsts[np.searchsorted(distinct, as_complex(chosen))]
