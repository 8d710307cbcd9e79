"""A rectified rig's motion from one frame to another, from points that both cameras saw in the first.

A point's depth only slides its image along the epipolar line of the motion, and is known far less well than a track.
Each residual is weighted accordingly. So the rotation and the direction are fitted to the epipolar constraint, and the
depths give the step's length. When the rig stands still the lines vanish, and the fit becomes a plain absolute pose.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, rigid, spread
from imreg.geometry.cameras import Camera
from imreg.geometry.solvers import sampled_absolute_pose
from imreg.native.motion_equations import Weighting, motion_equations
from imreg.stereo.rig_geometry import Rig

LEAST_TRACKS = 12
SAMPLED = 300  # tracks given to RANSAC
LEAST_FACING = 0.2  # RANSAC sees through a pinhole, so it takes only the rays with this cosine to their mean
TRACK_NOISE = 0.03  # pixels, besides what a patch's own covariance says
KEYPOINT_NOISE = 0.2  # pixels
DISPARITY_NOISE = 1.0  # pixels. It is far above one point's, since neighbours share the errors of the lenses.
LOSS_SCALE, OUTLIER = 4.0, 36.0  # as chi-squares: the scale of the Cauchy loss, and the outlier threshold
LEAST_VARIANCE = 0.1  # as a fraction of what the noises above predict
MOST_STEPS = 20
SETTLED = 0.1  # a step that gains less than this chi-square is the last
BIAS_PRIOR = 1.0  # pixels; the standard deviation of the bias before any step
BIAS_MEMORY = 0.995  # the forgetting factor: each step keeps this fraction of the information on the bias
CELLS = 5  # cells per focal length, or per radian of a wide lens; the errors of tracks in one cell are correlated
# The standard deviations that remain after a good calibration: of a step's length as a fraction of it, of its direction
# in radians, and of its rotation angle as a fraction of it.
SCALE_ERROR, DIRECTION_ERROR, TURN_ERROR = 0.002, 0.001, 0.0015


class Tracks(NamedTuple):
    """Points of the first left image with their disparities; and where they lie in the second, with its covariance."""

    points: Array
    disparities: Array
    ends: Array
    covariances: Array

    @classmethod
    def of_keypoints(cls, points: Array, disparities: Array, ends: Array) -> "Tracks":
        return cls(points, disparities, ends, np.broadcast_to(KEYPOINT_NOISE**2 * np.eye(2), (len(points), 2, 2)))

    def take(self, rows: Array) -> "Tracks":
        return Tracks(*(values[rows] for values in self))


class Bias(NamedTuple):
    """The pixels to add to each disparity, and the variance of that. A real rig is never quite as calibrated.

    A bias hardly moves near points but stretches far ones, and with them the step. Near and far points must agree on
    one step, which makes the bias observable.
    """

    value: float = 0.0
    variance: float = BIAS_PRIOR**2


class Motion(NamedTuple):
    """`matrix` takes the first frame's coordinates to the second's.

    Attributes:
        covariance: (6, 6) of a small translation and rotation that are applied after the matrix.
        inliers: which of the tracks agree.
        bias: the estimate of the disparity bias, updated by this step.
    """

    matrix: Array
    covariance: Array
    inliers: Array
    bias: Bias


@dataclass(frozen=True)
class MotionModel:
    """A rectified rig, and what earlier steps have shown of its bias."""

    rig: Rig
    bias: Bias = field(default_factory=Bias)

    @property
    def focal(self) -> float:
        return float(self.rig.cameras[0].matrix[0, 0])

    @property
    def _unit(self) -> float:
        """The inverse depth of a point with a disparity of one pixel."""
        return 1 / (self.focal * self.rig.baseline)

    def predicted(self, matrix: Array, points: Array, disparities: Array) -> Array:
        """The pixels that points have after a motion; NaN for those that it leaves behind."""
        inverse_depths = (disparities + self.bias.value) * self._unit
        moved = self.rig.rays(points, 0) @ matrix[:3, :3].T + inverse_depths[:, None] * matrix[:3, 3]
        return self.rig.pixels(moved, 0)

    def sampled(self, tracks: Tracks, tolerance: float) -> Array | None:
        """The 4x4 motion that most tracks agree on to within `tolerance` pixels, by RANSAC."""
        tracks = tracks.take(np.flatnonzero(tracks.disparities > 0.5))
        tracks = tracks.take(spread(len(tracks.points), SAMPLED))
        if len(tracks.points) < LEAST_TRACKS:
            return None
        points = self.rig.rays(tracks.points, 0) / (tracks.disparities[:, None] * self._unit)
        rays = self.rig.rays(tracks.ends, 0)
        turn = _facing(rays) if self.rig.is_wide else np.eye(3)
        rays = rays @ turn.T
        is_seen = rays[:, 2] > LEAST_FACING
        if np.count_nonzero(is_seen) < LEAST_TRACKS:
            return None
        pinhole = Camera(self.rig.cameras[0].matrix)
        pose, agreeing = sampled_absolute_pose(
            points[is_seen], pinhole.pixels(rays[is_seen]), pinhole.matrix, tolerance, tolerance / 4
        )
        return rigid(turn.T, np.zeros(3)) @ rigid(*pose) if agreeing >= LEAST_TRACKS else None

    def fitted(self, tracks: Tracks, start: Array) -> Motion | None:
        """Gauss-Newton on the motion and the bias, under a Cauchy loss whose scale follows the residuals."""
        if len(tracks.points) < LEAST_TRACKS:
            return None
        rays = self.rig.rays(tracks.points, 0)
        projections = self.rig.cameras[0].local_projections(tracks.ends)
        noises = tracks.covariances + TRACK_NOISE**2 * np.eye(2)
        weighting = Weighting(DISPARITY_NOISE * self._unit, LOSS_SCALE, OUTLIER, LEAST_VARIANCE)
        units = np.array([1, 1, 1, 1, 1, 1, self._unit])  # the kernel's bias is an inverse depth, and ours a disparity
        matrix = start
        bias = self.bias.value
        for _ in range(MOST_STEPS):
            inverse_depths = (tracks.disparities + bias) * self._unit
            normal, gradients, inliers = motion_equations(matrix, rays, inverse_depths, projections, noises, weighting)
            normal *= np.outer(units, units)
            normal[6, 6] += 1 / self.bias.variance
            gradient = np.einsum("ni->i", gradients) * units
            gradient[6] -= (bias - self.bias.value) / self.bias.variance
            change = np.linalg.solve(normal, gradient)
            matrix = rigid(change[3:6], change[:3]) @ matrix
            bias += float(change[6])
            if change @ gradient < SETTLED:
                break
        inverse = np.linalg.inv(normal)
        covariance = _cluster_covariance(inverse, gradients * units, rays)[:6, :6] + _calibration_covariance(matrix)
        return Motion(matrix, covariance, inliers, Bias(bias, min(inverse[6, 6] / BIAS_MEMORY, BIAS_PRIOR**2)))


def _facing(rays: Array) -> Array:
    """The rotation that brings the mean of some rays onto the optical axis."""
    x, y, z = rays.mean(axis=0)
    sideways = np.hypot(x, y) + 1e-12
    return rigid(np.array([y, -x, 0]) * np.arctan2(sideways, z) / sideways, np.zeros(3))[:3, :3]


def _cluster_covariance(inverse: Array, gradients: Array, rays: Array) -> Array:
    """The sandwich estimate with each cell of the image as one observation, added to the one for independent errors."""
    columns, rows = np.floor(rays[:, :2] * CELLS).astype(int).T
    cells = (columns - columns.min()) * (np.ptp(rows) + 1) + rows - rows.min()
    sums = np.column_stack([np.bincount(cells, part) for part in gradients.T])
    return inverse + inverse @ sums.T @ sums @ inverse


def _calibration_covariance(matrix: Array) -> Array:
    """The covariance due to errors in the baseline, focal length and principal point, which tracks cannot reveal."""
    shift, turn = matrix[:3, 3], (matrix[:3, :3] - matrix[:3, :3].T)[[2, 0, 1], [1, 2, 0]] / 2
    covariance = np.zeros((6, 6))
    for block, vector, error in (np.s_[:3, :3], shift, SCALE_ERROR), (np.s_[3:, 3:], turn, TURN_ERROR):
        covariance[block] = error**2 * np.outer(vector, vector) + DIRECTION_ERROR**2 * (vector @ vector) * np.eye(3)
    return covariance
