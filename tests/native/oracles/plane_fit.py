"""The planar fits in NumPy. A model goes by its number of parameters."""

import numpy as np

from imreg.arrays import affine, as_complex, as_linear, lengths, median, project


def least_squares(model, source, image, weights=None):
    weights = np.ones(len(source)) if weights is None else weights
    weights = weights / weights.sum()
    source_centre, image_centre = weights @ source, weights @ image
    source, image = source - source_centre, image - image_centre
    if model == 2:
        centred = np.eye(3)
    elif model in (3, 4):
        ours, theirs = as_complex(source), as_complex(image)
        factor = weights @ (ours.conj() * theirs)
        centred = affine(as_linear(factor / (abs(factor) if model == 3 else weights @ np.abs(ours) ** 2)))
    else:
        centred = direct_linear(model, source, image, weights)
    return affine(shift=image_centre) @ centred @ affine(shift=-source_centre)


def direct_linear(model, source, image, weights):
    source_scale, image_scale = (np.sqrt(weights @ lengths(points) ** 2) for points in (source, image))
    source, image = source / source_scale, image / image_scale
    rows = np.zeros((len(source), 2, 8))
    for axis in range(2):
        rows[:, axis, 3 * axis : 3 * axis + 2] = source
        rows[:, axis, 3 * axis + 2] = 1
    rows[..., 6:] = -image[:, :, None] * source[:, None, :]
    roots = np.sqrt(weights).repeat(2)
    entries = np.eye(3).ravel()
    entries[:model] = np.linalg.lstsq(rows.reshape(-1, 8)[:, :model] * roots[:, None], image.ravel() * roots)[0]
    return affine(image_scale) @ entries.reshape(3, 3) @ affine(1 / source_scale)


def polish(model, matrix, source, image, tolerance):
    for _ in range(3):
        errors = lengths(project(matrix, source) - image)
        inliers = errors < tolerance
        if 2 * inliers.sum() < model:
            return None
        scale = max(2 * median(errors[inliers]), 1e-3 * tolerance)
        depth = source[inliers] @ matrix[2, :2] + matrix[2, 2]
        weights = 1 / (1 + (errors[inliers] / scale) ** 2) / np.maximum(depth**2, 1e-12)
        matrix = least_squares(model, source[inliers], image[inliers], weights)
    inliers = lengths(project(matrix, source) - image) < tolerance
    return (matrix, inliers) if 2 * inliers.sum() >= model else None
