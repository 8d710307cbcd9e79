"""KLT tracking of small patches whose change of shape is known roughly, as on a road that slants away from the camera.

OpenCV's tracker only shifts a window, which biases it wherever the window grows or shears. Here the first image's patch
is resampled by the expected linear map, and then aligned by inverse compositional Gauss-Newton steps.
"""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, inverses
from imreg.images.resample import remapped
from imreg.threads import product

STEPS, SETTLED = 8, 0.02  # the most iterations, and the step in pixels below which a patch has converged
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


def tracked(
    first: Array, second: Array, points: Array, guesses: Array, linear: Array, radius: int, shear: Array | None = None
) -> Tracked:
    """Track (n, 2) points from one float image into another, whose brightness may differ.

    Each guess must be within two pixels of the true position.

    Args:
        linear: (n, 2, 2) the map from the first image to the second, around each point.
        shear: a direction in which the shift may also vary across a patch, as the disparity of a slanted surface does.
    """
    count, side = len(points), 2 * radius + 1
    if not count:
        return Tracked(np.empty((0, 2)), np.empty((0, 2, 2)), np.empty(0), np.empty((0, 2)))
    padded = _sampled(first, points, inverses(linear), _grid(radius + 1)).reshape(count, side + 2, side + 2)
    grid, own = _grid(radius), padded[:, 1:-1, 1:-1].reshape(count, -1)
    across = (padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]).reshape(count, -1) / 2
    down = (padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]).reshape(count, -1) / 2
    rows = [across, down]
    if shear is not None:
        along = np.float32(shear[0]) * across + np.float32(shear[1]) * down
        rows += [along * grid[0] / radius, along * grid[1] / radius]

    # Projecting the patch itself and a constant out of the Jacobian makes the steps blind to gain and offset.
    own, norms = _normalised(own)
    jacobians = np.stack(rows, axis=1) / norms[:, None, None]
    jacobians -= jacobians.mean(axis=2, keepdims=True)
    jacobians -= np.vecdot(jacobians, own[:, None])[..., None] * own[:, None]
    hessians = (jacobians @ jacobians.swapaxes(1, 2)).astype(np.float64)
    damping = (hessians[:, 0, 0] + hessians[:, 1, 1] + 1e-6)[:, None, None] * np.diag(
        [2e-3, 2e-3, 0.01, 0.01][: len(rows)]
    )
    inverse = np.linalg.inv(hessians + damping)

    ends, slopes, correlations, moving = guesses.astype(float), np.zeros((count, 2)), np.zeros(count), np.arange(count)
    for _ in range(STEPS):
        shape = np.eye(2) if shear is None else np.eye(2) + shear[:, None] * slopes[moving, None]
        seen = _normalised(_sampled(second, ends[moving], shape, grid))[0]
        correlations[moving] = np.vecdot(seen, own[moving])
        gradients = np.vecdot(jacobians[moving], seen[:, None]) / correlations[moving, None].clip(0.5)
        steps = np.vecdot(inverse[moving], gradients[:, None]).clip(-1, 1)
        ends[moving] -= steps[:, :2]
        if shear is not None:
            slopes[moving] = (slopes[moving] - steps[:, 2:] / radius).clip(-0.6, 0.6)
        if not len(moving := moving[np.abs(steps[:, :2]).max(axis=1) > SETTLED]):
            break
    misfits = (1 - correlations**2).clip(0) + LEAST_MISFIT
    return Tracked(ends, inverse[:, :2, :2] * (misfits / side**2)[:, None, None], correlations, slopes)


def _grid(radius: int) -> Array:
    """(2, pixels) the x and y of a square's pixels, from its centre."""
    return (np.indices((2 * radius + 1,) * 2, np.float32)[::-1] - radius).reshape(2, -1)


def _sampled(image: Array, centres: Array, linear: Array, grid: Array) -> Array:
    """(n, pixels) the image sampled on the grid, placed at each centre by its linear map."""
    maps = np.concatenate([np.broadcast_to(linear, (len(centres), 2, 2)), centres[..., None]], axis=2).astype(
        np.float32
    )
    points = np.vstack([grid, np.ones_like(grid[0])])
    return remapped(image, product(maps[:, 0], points), product(maps[:, 1], points))


def _normalised(patches: Array) -> tuple[Array, Array]:
    """The patches scaled to a mean of 0 and a norm of 1, and the norms that they had."""
    centred = patches - patches.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.vecdot(centred, centred) + np.float32(1))
    return centred / norms[:, None], norms
