"""The robust normal equations of a stereo rig's motion, for any lens. `imreg.stereo.motion` explains the model."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

UNKNOWNS = 7  # as in the kernel: a translation, a rotation, and the bias of all inverse depths

_motion_equations = Kernel("motion_equations")


class Weighting(NamedTuple):
    """How much each track counts. The residuals' variance is estimated from their median, and scales the chi-squares.

    Attributes:
        depth_noise: the standard deviation of an inverse depth.
        loss_scale: of the Cauchy loss, as a chi-square.
        outlier: the chi-square from which a track has no weight.
        least_variance: as a fraction of what the noises predict.
    """

    depth_noise: float
    loss_scale: float
    outlier: float
    least_variance: float


def motion_equations(
    motion: Array, rays: Array, inverse_depths: Array, projections: Array, noises: Array, weighting: Weighting
) -> tuple[Array, Array, Array]:
    """Linearise the tracks' residuals at a 4x4 motion, by a small translation and rotation that follow it.

    Args:
        rays, inverse_depths: (n, 3) and (n,). A point of the first frame is its ray over its inverse depth.
        projections: (n, 3, 3) from a point of the second frame to its homogeneous offset from the track's end.
        noises: (n, 2, 2) the covariances of the ends.

    Returns:
        The (7, 7) normal matrix, each track's (n, 7) part of the right-hand side, and which tracks are inliers.
    """
    count = len(rays)
    require(count > 0 and rays.shape == (count, 3), "the rays must be (n, 3), and there must be one")
    require(motion.shape == (4, 4) and inverse_depths.shape == (count,), "the motion or the depths have a wrong shape")
    require(projections.shape == (count, 3, 3) and noises.shape == (count, 2, 2), "each track needs its two matrices")
    given = (np.ascontiguousarray(values, np.float64) for values in (motion, rays, inverse_depths, projections, noises))
    normal, gradients, inliers = np.zeros((UNKNOWNS, UNKNOWNS)), np.zeros((count, UNKNOWNS)), np.empty(count, np.uint8)
    _motion_equations(*given, count, weighting._asdict(), normal, gradients, inliers)
    return normal, gradients, inliers.view(bool)
