"""`imreg.native.motion_equations` in NumPy, by numerical derivatives and whole covariance matrices."""

import numpy as np

from imreg.arrays import rigid

STEP = 1e-6


def residuals(motion, rays, inverse_depths, projections):
    """(n, 3) what was measured less what is predicted: the end's x and y, and the second inverse depth."""
    moved = rays @ motion[:3, :3].T + inverse_depths[:, :1] * motion[:3, 3]
    x, y, depth = np.einsum("nab,nb->an", projections, moved)
    return np.column_stack([-x / depth, -y / depth, np.nan_to_num(inverse_depths[:, 1] - inverse_depths[:, 0] / depth)])


def motion_equations(motion, rays, inverse_depths, projections, noises, weighting):
    def after(change):
        """Six of the motion, the bias of both depths, and an error of the first alone."""
        depths = inverse_depths + np.array([change[6] + change[7], change[6]])
        return residuals(rigid(change[3:6], change[:3]) @ motion, rays, depths, projections)

    slopes = np.dstack([(after(-step) - after(step)) / (2 * STEP) for step in STEP * np.eye(8)])
    jacobians, along, errors = slopes[..., :7], slopes[..., 7], after(np.zeros(8))
    covariances = weighting.depth_noise**2 * along[:, :, None] * along[:, None]
    covariances[:, :2, :2] += noises
    covariances[:, 2, 2] += weighting.later_depth_noise**2
    precisions = np.linalg.inv(covariances)
    chi_squares = np.einsum("na,nab,nb->n", errors, precisions, errors)
    variance = max(np.sort(chi_squares)[len(rays) // 2] / 1.386, weighting.least_variance)
    inliers = chi_squares < weighting.outlier * variance
    weights = inliers / variance / (1 + chi_squares / (weighting.loss_scale * variance))
    weighted = precisions @ jacobians * weights[:, None, None]
    return np.einsum("nai,naj->ij", weighted, jacobians), np.einsum("nai,na->ni", weighted, errors), inliers, variance
