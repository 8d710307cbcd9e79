"""`imreg.native.guided_median` in NumPy, by sorting."""

import numpy as np


def guided_median(disparities, guide, slopes, rule):
    down, across = (np.indices((9, 9)).reshape(2, -1) - 4) * rule.spacing
    rows, columns = np.indices(disparities.shape)[..., None]
    around = (rows + down).clip(0, len(disparities) - 1), (columns + across).clip(0, disparities.shape[1] - 1)
    values = disparities[around] - slopes[0, ..., None] * across - slopes[1, ..., None] * down
    differences = np.abs(guide[around].astype(float) - guide[:, :, None]).mean(axis=-1)
    whole = 1 / (1 + (differences / rule.likeness) ** 2) ** 2

    order = np.argsort(values, axis=-1)
    below = np.cumsum(np.take_along_axis(whole * np.isfinite(values), order, -1), axis=-1)
    middle = np.argmax(2 * below >= below[..., -1:], axis=-1, keepdims=True)
    medians = np.take_along_axis(np.take_along_axis(values, order, -1), middle, -1)[..., 0]
    result = np.where(np.abs(disparities - medians) <= rule.tolerance, disparities, medians)
    return np.where(below[..., -1] > rule.least_known * whole.sum(axis=-1), result, np.nan)
