"""`imreg.native.fuzzy_compatibilities` in NumPy."""

import numpy as np


def compatibilities(ours, theirs, agreement, shares, sharpness, is_rooted=False):
    result = np.zeros(agreement.shape)
    for node, image in np.ndindex(result.shape):
        gaps = np.abs(ours[node, :, None, 1:] - theirs[image, :, 1:]).max(axis=2, initial=0)
        if is_rooted:
            gaps = gaps**0.25
        both_run = np.outer(ours[node, :, 0], theirs[image, :, 0])
        scores = both_run * np.sqrt(shares) * np.minimum(agreement, (1 - gaps).clip(0) ** sharpness)
        degree = ours[node, :, 0].sum()
        result[node, image] = greedy_total(scores) / degree if degree else 0.5
    return np.sqrt(agreement) * result


def greedy_total(scores):
    total = 0
    while scores.any():
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        total += scores[row, column]
        scores[row] = 0
        scores[:, column] = 0
    return total
