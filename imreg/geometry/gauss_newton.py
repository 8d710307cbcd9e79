"""What the Gauss-Newton fits share: robust weights, damping, and the parameters of a small planar motion.

The eight parameters are the shift in x and y, the rotation, the logarithm of the scale, two shears and two perspective
terms. Each model takes the first few of them, as many as `transforms.PARAMETERS` gives it.
"""

import numpy as np

from imreg.arrays import Array, affine

# The usual damping, as a fraction of what the data say about the shift. It holds a parameter that nothing constrains,
# such as the rotation of a disc, and hardly slows the others.
DAMPING = 1e-3


def cauchy_weights(squares: Array, squared_scale: Array | float) -> Array:
    """The weights that minimise a Cauchy loss: 1 for no residual, and 1/2 for one as large as the scale."""
    return 1 / (1 + squares / squared_scale)


def damped(normals: Array, fractions: Array | float = DAMPING) -> Array:
    """(..., k, k) normal matrices with a ridge added to the diagonal.

    The first two parameters must be the shift. The ridge is in proportion to their information, so that it does not
    depend on the contrast. `fractions` is one number, or one for each parameter.
    """
    information = normals[..., 0, 0] + normals[..., 1, 1] + 1e-9
    return normals + information[..., None, None] * (fractions * np.eye(normals.shape[-1]))


def to_unit_square(size: tuple[int, int]) -> Array:
    """The matrix from the pixels of a (width, height) grid to coordinates from -1 to 1 along its longer side."""
    radius = max(size) / 2
    centre = (np.array(size) - 1) / 2
    return affine(1 / radius, -centre / radius)


def unit_coordinates(size: tuple[int, int]) -> tuple[Array, Array]:
    """The (width,) x and (height, 1) y that `to_unit_square` gives the grid's pixels."""
    x, y = ((2 * np.arange(side, dtype=np.float32) - (side - 1)) / max(size) for side in size)
    return x, y[:, None]


def steepest_descent(across: Array, down: Array, x: Array, y: Array, count: int = 8) -> list[Array]:
    """How an image with the gradients `across` and `down` changes with each of the first `count` parameters."""
    images = [across, down]
    if count > 2:
        outward = across * x + down * y
        images += [down * x - across * y, outward]
    if count > 4:
        images += [across * x - down * y, across * y + down * x]
    if count > 6:
        images += [-outward * x, -outward * y]
    return images[:count]


def increments(steps: Array) -> Array:
    """The (..., 3, 3) matrices of (..., k) small steps in the first k parameters."""
    padded = np.zeros((*steps.shape[:-1], 8))
    padded[..., : steps.shape[-1]] = steps
    across, down, rotation, log_scale, stretch, shear, lean_x, lean_y = padded.T
    cosine = np.exp(log_scale) * np.cos(rotation)
    sine = np.exp(log_scale) * np.sin(rotation)
    entries = [cosine + stretch, shear - sine, across]
    entries += [shear + sine, cosine - stretch, down]
    entries += [lean_x, lean_y, np.ones_like(down)]
    return np.array(entries).T.reshape(*steps.shape[:-1], 3, 3)
