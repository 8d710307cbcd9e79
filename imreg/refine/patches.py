"""KLT tracking of small patches whose change of shape is known roughly, as on a road that slants away from the camera.

OpenCV's tracker only shifts a window, which biases it wherever the window grows or shears. Here the first image's patch
is resampled by the expected linear map, and then aligned by inverse compositional Gauss-Newton steps.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, inverses
from imreg.geometry.gauss_newton import damped
from imreg.images.resample import remapped
from imreg.threads import product

BLUR = 0.7  # pixels; bilinear interpolation is exact enough only on a smooth image
MOST_STEPS = 8
LONGEST_STEP = 1.0  # pixels
SETTLED = 0.02  # pixels; a patch whose step is shorter has converged
DAMPING = np.array([2e-3, 2e-3, 0.01, 0.01])  # of the shift, and of its two slopes, which a small patch fixes poorly
STEEPEST = 0.6  # the largest slope of the shift
LEAST_GAIN = 0.5  # a step is divided by the correlation, but by no less than this
LEAST_MISFIT = 0.01  # one minus the squared correlation; resampling leaves this much


class Tracked(NamedTuple):
    """For each patch: its (x, y) in the second image, the (2, 2) covariance of that, and the patches' correlation.

    Attributes:
        slopes: (n, 2) how the shift along `shear` changes with x and y, beyond what the linear map gave.
    """

    ends: Array
    covariances: Array
    correlations: Array
    slopes: Array


def smoothed(grey: Array) -> Array:
    """An image as `tracked` takes it."""
    return cv2.GaussianBlur(grey.astype(np.float32), (5, 5), BLUR)


def tracked(
    first: Array, second: Array, points: Array, guesses: Array, linear: Array, radius: int, shear: Array | None = None
) -> Tracked:
    """Track (n, 2) points from one `smoothed` image into another, whose brightness may differ.

    Each guess must be within two pixels of the true position.

    Args:
        linear: (n, 2, 2) the map from the first image to the second, around each point.
        shear: a direction in which the shift may also vary across a patch, as the disparity of a slanted surface does.
    """
    count = len(points)
    if not count:
        return Tracked(np.empty((0, 2)), np.empty((0, 2, 2)), np.empty(0), np.empty((0, 2)))
    patches, jacobians = _linearised(first, points, inverses(linear), radius, shear)
    normals = (jacobians @ jacobians.swapaxes(1, 2)).astype(np.float64)
    inverse = np.linalg.inv(damped(normals, DAMPING[: normals.shape[1]]))

    grid = _grid(radius)
    ends = guesses.astype(float)
    slopes = np.zeros((count, 2))
    correlations = np.zeros(count)
    moving = np.arange(count)
    for _ in range(MOST_STEPS):
        shape = np.eye(2) if shear is None else np.eye(2) + shear[:, None] * slopes[moving, None]
        seen = _normalised(_sampled(second, ends[moving], shape, grid))[0]
        correlations[moving] = np.vecdot(seen, patches[moving])
        gradients = np.vecdot(jacobians[moving], seen[:, None]) / correlations[moving, None].clip(LEAST_GAIN)
        steps = np.vecdot(inverse[moving], gradients[:, None]).clip(-LONGEST_STEP, LONGEST_STEP)
        ends[moving] -= steps[:, :2]
        if shear is not None:
            slopes[moving] = (slopes[moving] - steps[:, 2:] / radius).clip(-STEEPEST, STEEPEST)
        moving = moving[np.abs(steps[:, :2]).max(axis=1) > SETTLED]
        if not len(moving):
            break
    variances = ((1 - correlations**2).clip(0) + LEAST_MISFIT) / patches.shape[1]
    return Tracked(ends, inverse[:, :2, :2] * variances[:, None, None], correlations, slopes)


def _linearised(image: Array, points: Array, linear: Array, radius: int, shear: Array | None) -> tuple[Array, Array]:
    """The (n, pixels) normalised patches, and their (n, parameters, pixels) Jacobians."""
    count = len(points)
    side = 2 * radius + 3  # with a rim for the gradients
    padded = _sampled(image, points, linear, _grid(radius + 1)).reshape(count, side, side)
    across = (padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]).reshape(count, -1) / 2
    down = (padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]).reshape(count, -1) / 2
    rows = [across, down]
    if shear is not None:
        along = np.float32(shear[0]) * across + np.float32(shear[1]) * down
        rows += [along * offsets / radius for offsets in _grid(radius)]

    # Projecting the patch itself and a constant out of the Jacobian makes the steps blind to gain and offset.
    patches, norms = _normalised(padded[:, 1:-1, 1:-1].reshape(count, -1))
    jacobians = np.stack(rows, axis=1) / norms[:, None, None]
    jacobians -= jacobians.mean(axis=2, keepdims=True)
    jacobians -= np.vecdot(jacobians, patches[:, None])[..., None] * patches[:, None]
    return patches, jacobians


def _grid(radius: int) -> Array:
    """(2, pixels) the x and y of a square's pixels, from its centre."""
    return (np.indices((2 * radius + 1,) * 2, np.float32)[::-1] - radius).reshape(2, -1)


def _sampled(image: Array, centres: Array, linear: Array, grid: Array) -> Array:
    """(n, pixels) the image sampled on the grid, placed at each centre by its linear map."""
    maps = np.empty((len(centres), 2, 3), np.float32)
    maps[..., :2] = linear
    maps[..., 2] = centres
    points = np.vstack([grid, np.ones_like(grid[0])])
    return remapped(image, product(maps[:, 0], points), product(maps[:, 1], points))


def _normalised(patches: Array) -> tuple[Array, Array]:
    """The patches scaled to a mean of 0 and a norm of 1, and the norms that they had."""
    centred = patches - patches.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.vecdot(centred, centred) + np.float32(1))
    return centred / norms[:, None], norms
