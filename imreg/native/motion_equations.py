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
        depth_noise, later_depth_noise: the standard deviation of an inverse depth in the first and the second frame.
        loss_scale: of the Cauchy loss, as a chi-square.
        outlier: the chi-square from which a track has no weight.
        least_variance: as a fraction of what the noises predict.
    """

    depth_noise: float
    later_depth_noise: float
    loss_scale: float
    outlier: float
    least_variance: float


class MotionEquations(NamedTuple):
    """The (7, 7) normal matrix, and each track's (n, 7) part of the right-hand side.

    Attributes:
        variance: of the residuals, as a multiple of what the noises predict.
    """

    normal: Array
    gradients: Array
    inliers: Array
    variance: float


def motion_equations(
    motion: Array, rays: Array, inverse_depths: Array, projections: Array, noises: Array, weighting: Weighting
) -> MotionEquations:
    """Linearise the tracks' residuals at a 4x4 motion, by a small translation and rotation that follow it.

    Args:
        rays: (n, 3) in the first frame. A point is its ray over its inverse depth.
        inverse_depths: (n, 2) as measured in the first frame, and in the second or NaN.
        projections: (n, 3, 3) from a point of the second frame to its homogeneous offset from the track's end.
        noises: (n, 2, 2) the covariances of the ends.
    """
    count = len(rays)
    require(count > 0 and rays.shape == (count, 3), "the rays must be (n, 3), and there must be one")
    require(motion.shape == (4, 4) and inverse_depths.shape == (count, 2), "the motion or the depths are misshapen")
    require(projections.shape == (count, 3, 3) and noises.shape == (count, 2, 2), "each track needs its two matrices")
    given = (np.ascontiguousarray(values, np.float64) for values in (motion, rays, inverse_depths, projections, noises))
    normal = np.zeros((UNKNOWNS, UNKNOWNS))
    gradients = np.zeros((count, UNKNOWNS))
    inliers = np.empty(count, np.uint8)
    variance = np.empty(1)
    _motion_equations(*given, count, weighting._asdict(), normal, gradients, inliers, variance)
    return MotionEquations(normal, gradients, inliers.view(bool), float(variance[0]))
