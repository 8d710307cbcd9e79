"""A 95 % bound on the mean error of the template's corners."""

import math

import numpy as np

from imreg.arrays import Array
from imreg.geometry.transforms import PARAMETERS, SAMPLE_SIZES, Fit
from imreg.native.propagation import propagated_variances

QUANTILE = 2.0  # the mean of four correlated corner errors rarely passes this many root mean squares
FLOOR = 0.02  # pixels that interpolation adds to even a perfect fit
BIAS = 0.15  # error common to all points, from interpolation and blur, as a fraction of the residuals, which hide it


def corner_uncertainty(model: str, fit: Fit, corners: Array, floor: float = FLOOR) -> float:
    """Propagate the residuals to (4, 2) corners, taking the larger of the plain and the block jackknife variance.

    Neighbouring points err together, so the jackknife counts each block of the template as one observation.
    """
    residuals = fit.residuals
    freedom = max(fit.count - SAMPLE_SIZES[model], 0.5)
    small_sample = 1 + 3 / freedom  # about what Student's distribution adds for few points
    variance = small_sample * float(np.vdot(residuals, residuals)) / (2 * freedom)

    at_corners = propagated_variances(PARAMETERS[model], fit.matrix, fit.template_points, residuals, corners)
    random_error = float(np.sqrt(variance * at_corners.plain).mean())
    if at_corners.blocks > SAMPLE_SIZES[model] + 1:
        random_error = max(random_error, float(np.sqrt(at_corners.jackknife).mean()))
    return QUANTILE * math.hypot(random_error, BIAS * math.sqrt(2 * variance), floor)
