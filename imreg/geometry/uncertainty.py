"""A 95 % bound on the mean error of the template's corners."""

import numpy as np

from imreg.arrays import Array, lengths
from imreg.geometry.transforms import SAMPLE_SIZES, Fit, parameter_jacobians
from imreg.threads import product

QUANTILE = 2.0  # the mean of four correlated corner errors rarely passes this many root mean squares
FLOOR = 0.03  # pixels that interpolation adds to even a perfect fit
BIAS = 0.15  # error common to all points, from interpolation and blur, as a fraction of the residuals, which hide it
BLOCKS = 4  # blocks per side; neighbouring points err together, so each block counts as one observation


def corner_uncertainty(model: str, fit: Fit, corners: Array, floor: float = FLOOR) -> float:
    """Propagate the residuals to the corners, taking the larger of the plain and the block jackknife variance."""
    points, residuals = fit.template_points, fit.residuals
    centre = points.mean(axis=0)
    radius = float(lengths(points - centre).mean()) or 1.0
    design, at_corners = (parameter_jacobians(model, fit.matrix, where, centre, radius) for where in (points, corners))
    information = design.swapaxes(1, 2) @ design
    total = information.sum(axis=0)
    ridge = 1e-12 * np.trace(total) * np.eye(len(total))
    freedom = max(fit.count - SAMPLE_SIZES[model], 0.5)
    variance = float((residuals**2).sum()) / (2 * freedom) * (1 + 3 / freedom)  # Student's allowance for few points
    covariances = [variance * np.linalg.inv(total + ridge)]

    cells = np.minimum((points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-9) * BLOCKS, BLOCKS - 1).astype(int)
    blocks = cells[:, 0] * BLOCKS + cells[:, 1]
    member = (np.unique(blocks)[:, None] == blocks).astype(float)
    if len(member) > SAMPLE_SIZES[model] + 1:
        without = total + ridge - product(member, information.reshape(fit.count, -1)).reshape(-1, *total.shape)
        gradients = member @ np.einsum("nap,na->np", design, residuals)
        shifts = np.linalg.solve(without, gradients[..., None])[..., 0]
        covariances.append(shifts.T @ shifts)
    spreads = [(at_corners @ covariance * at_corners).sum(axis=(1, 2)) for covariance in covariances]
    random = max(float(np.sqrt(np.abs(spread)).mean()) for spread in spreads)
    return QUANTILE * float(np.sqrt(random**2 + 2 * BIAS**2 * variance + floor**2))
