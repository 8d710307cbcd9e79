"""`imreg.native.patch_tracking` in NumPy."""

import numpy as np
from scipy import ndimage

MOST_STEPS, LONGEST_STEP, SETTLED, STEEPEST, LEAST_GAIN, LEAST_MISFIT = 8, 1.0, 0.02, 0.6, 0.5, 0.01
DAMPING = np.array([2e-3, 2e-3, 0.01, 0.01])


def grid(radius):
    return (np.indices((2 * radius + 1,) * 2)[::-1] - radius).reshape(2, -1)


def sampled(image, centre, linear, radius):
    x, y = centre[:, None] + linear @ grid(radius)
    return ndimage.map_coordinates(image.astype(float), [y, x], order=1, mode="nearest")


def normalised(values):
    centred = values - values.mean()
    norm = np.sqrt(centred @ centred + 1)
    return centred / norm, norm


def linearised(image, point, linear, radius, shear):
    rimmed = sampled(image, point, linear, radius + 1).reshape(2 * radius + 3, -1)
    down, across = (slope[1:-1, 1:-1].ravel() for slope in np.gradient(rimmed))
    rows = [across, down]
    if shear is not None:
        rows += [(shear[0] * across + shear[1] * down) * offsets / radius for offsets in grid(radius)]
    patch, norm = normalised(rimmed[1:-1, 1:-1].ravel())
    jacobian = (np.array(rows) - np.mean(rows, axis=1, keepdims=True)) / norm
    return patch, jacobian - np.outer(jacobian @ patch, patch)


def track_patch(first, second, point, guess, linear, radius, shear):
    patch, jacobian = linearised(first, point, linear, radius, shear)
    normal = jacobian @ jacobian.T
    inverse = np.linalg.inv(normal + np.diag(DAMPING[: len(normal)]) * (normal[0, 0] + normal[1, 1] + 1e-9))
    end, slopes = guess.astype(float), np.zeros(2)
    for _ in range(MOST_STEPS):
        shape = np.eye(2) if shear is None else np.eye(2) + np.outer(shear, slopes)
        seen = normalised(sampled(second, end, shape, radius))[0]
        correlation = seen @ patch
        step = (inverse @ jacobian @ seen / max(correlation, LEAST_GAIN)).clip(-LONGEST_STEP, LONGEST_STEP)
        end -= step[:2]
        if shear is not None:
            slopes = (slopes - step[2:] / radius).clip(-STEEPEST, STEEPEST)
        if np.abs(step[:2]).max() <= SETTLED:
            break
    variance = (max(1 - correlation**2, 0) + LEAST_MISFIT) / len(patch)
    return end, variance * inverse[:2, :2], correlation, slopes


def track_patches(first, second, points, guesses, maps, radius, shear):
    tracks = [track_patch(first, second, *own, radius, shear) for own in zip(points, guesses, maps, strict=True)]
    return tuple(map(np.array, zip(*tracks, strict=True)))
