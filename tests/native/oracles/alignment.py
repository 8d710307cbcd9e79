"""`imreg.native.alignment` in NumPy, for one start. The features stay images, and the gain is solved for."""

import numpy as np
from scipy import ndimage

from imreg.arrays import affine, jacobians, project
from imreg.geometry.gauss_newton import cauchy_weights, increments, to_unit_square
from tests.native.oracles.second_order import band_passed


def features(image, mask, is_band_passed):
    """(h, w, 2) the filtered image; zero where it does not count."""
    result = np.zeros((*mask.shape, 2))
    if is_band_passed:
        result[..., 0] = band_passed(image, mask)
    else:
        result[:, :-1, 0] = np.diff(image, axis=1) * (mask[:, 1:] & mask[:, :-1])
        result[:-1, :, 1] = np.diff(image, axis=0) * (mask[1:] & mask[:-1])
    return result


def block_sums(values, blocks):
    """From (..., h, w, 2) to (blocks squared, ...)."""
    down, across = (-(-side // blocks) for side in values.shape[-3:-1])
    cells = (
        np.s_[..., y * down : (y + 1) * down, x * across : (x + 1) * across, :] for y, x in np.ndindex(blocks, blocks)
    )
    return np.array([values[cell].sum(axis=(-3, -2, -1)) for cell in cells])


def averaged(scene, pose, radius):
    """The whole scene, averaged over squares until it is about as fine as the grid; and the matrix into it."""
    spacing = abs(np.linalg.det(jacobians(pose, np.zeros((1, 2)))[0])) ** 0.5 / radius
    factor = int(np.clip(spacing + 0.6, 1, max(min(scene.shape) // 2, 1)))
    rows, columns = np.array(scene.shape) // factor
    means = scene[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor).mean(axis=(1, 3))
    return np.floor(means + 0.5), affine(1 / factor, (1 / factor - 1) / 2)


def robust_weights(own, shared, energies, is_shown):
    weights = is_shown * 1.0
    for _ in range(2):
        gain = max(weights @ shared / (weights @ own + 1e-12), 1e-3)
        if len(own) > 1:
            misfits = (energies / gain**2 - 2 * shared / gain + own) / (own + 0.3 * own.mean() + 1e-12)
            usual = np.quantile(misfits, 0.4, weights=is_shown * np.sqrt(own), method="inverted_cdf")
            weights = is_shown * cauchy_weights(misfits**2, (3 * usual + 0.02) ** 2)
    return weights, gain


def aligned(images, mask, blocks, is_band_passed, scene, pose, schedule, is_shown):
    """The fields of `Alignments`."""
    size = mask.shape[::-1]
    radius = max(size) / 2
    columns = np.array([features(image, mask, is_band_passed) for image in images])
    normals = block_sums(columns[:, None] * columns, blocks)
    noise = schedule.noise * np.count_nonzero(columns[-1])
    points = project(to_unit_square(size), np.indices(mask.shape)[::-1].reshape(2, -1).T)
    scene, to_scene = averaged(scene, pose, radius)
    for least in schedule.least_correlations:
        samples = ndimage.map_coordinates(scene, project(to_scene @ pose, points).T[::-1], order=1, mode="nearest")
        seen = features(samples.reshape(mask.shape), mask, is_band_passed)
        products = block_sums(columns * seen, blocks)
        energies = block_sums(seen * seen, blocks)
        weights, gain = robust_weights(normals[:, -1, -1], products[:, -1], energies, is_shown)
        normal = np.tensordot(weights, normals, 1)
        correlation = weights @ products[:, -1] / np.sqrt(normal[-1, -1] * (weights @ energies + noise) + 1e-12)
        if correlation < least:
            break
        ridge = schedule.damping * (normal[0, 0] + normal[1, 1]) * np.diag([1] * (len(images) - 1) + [0])
        gradient = weights @ products / gain - normal[-1]
        step = np.linalg.solve(normal + ridge, gradient)[:-1]
        trust = np.clip(correlation / 0.5, 0, 1)
        pose = pose @ np.linalg.inv(increments((trust * step).clip(-2, 2) / radius))
        drop = step @ (gradient[:-1] - normal[-1, :-1] * gradient[-1] / normal[-1, -1]) / normal[-1, -1]
        if np.abs(step).max() <= schedule.settled_step or drop < 0.02 * (1 - correlation**2):
            break
    return pose / pose[2, 2], products, energies, weights, gain, correlation
