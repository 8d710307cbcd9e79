"""A rectified rig's motion from one frame to another, from points that both cameras saw in the first.

A point's depth only slides its image along the epipolar line of the motion, and is known far less well than a track.
Each residual is weighted accordingly. So the rotation and the direction are fitted to the epipolar constraint, and the
depths give the step's length. When the rig stands still the lines vanish, and the fit becomes a plain absolute pose.
Where a point has a depth in the second frame too, the change of depth is a third residual.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, lengths, rigid, spread
from imreg.geometry.cameras import Camera
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.ray_pose import facing
from imreg.geometry.solvers import sampled_absolute_pose
from imreg.native.motion_equations import Weighting, motion_equations
from imreg.stereo.rig_geometry import Rig

LEAST_TRACKS = 12
SAMPLED = 300  # tracks given to RANSAC
LEAST_DISPARITY = 0.5  # pixels; RANSAC needs finite points
LEAST_FACING = 0.2  # RANSAC sees through a pinhole, so it takes only the rays with this cosine to their mean
TRACK_NOISE = 0.03  # pixels, besides what a patch's own covariance says
LENS_NOISE = 0.002  # as a fraction of a track's length: the further apart its ends, the more the lens's errors differ
KEYPOINT_NOISE = 0.2  # pixels
DISPARITY_NOISE = 1.0  # pixels. It is far above one point's, since neighbours share the errors of the lenses.
LATER_DISPARITY_NOISE = 0.7  # pixels; some of those errors are the same in both frames, and cancel
LOSS_SCALE, OUTLIER = 4.0, 36.0  # as chi-squares: the scale of the Cauchy loss, and the outlier threshold
LEAST_VARIANCE = 0.1  # as a fraction of what the noises above predict
MOST_STEPS = 20
SETTLED = 0.1  # a step that gains less than this chi-square is the last
BIAS_PRIOR = 1.0  # pixels; the standard deviation of the bias before any step
BIAS_MEMORY = 0.95  # the forgetting factor: each step keeps this fraction of the information on the bias
CELLS = 5  # cells per focal length, or per radian of a wide lens; the errors of tracks in one cell are correlated
# The standard deviations that remain after a good calibration: of a step's length as a fraction of it, of its direction
# in radians, and of its rotation angle as a fraction of it.
SCALE_ERROR, DIRECTION_ERROR, TURN_ERROR = 0.002, 0.001, 0.0015


class Tracks(NamedTuple):
    """Points of the first left image with their disparities, and where they lie in the second.

    Attributes:
        covariances: (n, 2, 2) of the `ends`.
        later_disparities: those at the `ends`, or NaN.
    """

    points: Array
    disparities: Array
    ends: Array
    covariances: Array
    later_disparities: Array

    @classmethod
    def of_keypoints(cls, points: Array, disparities: Array, ends: Array, noise: float = KEYPOINT_NOISE) -> "Tracks":
        covariances = np.broadcast_to(noise**2 * np.eye(2), (len(points), 2, 2))
        return cls(points, disparities, ends, covariances, np.full(len(points), np.nan))

    def take(self, rows: Array) -> "Tracks":
        return Tracks(*(values[rows] for values in self))


class Bias(NamedTuple):
    """The pixels to add to each disparity, and the variance of that. A real rig is never quite as calibrated.

    A bias hardly moves near points but stretches far ones, and with them the step. Near and far points must agree on
    one step, which makes the bias observable.
    """

    value: float = 0.0
    variance: float = BIAS_PRIOR**2


class Guess(NamedTuple):
    """A motion's 4x4 matrix, and the bias of the disparities that goes with it."""

    matrix: Array
    bias: float


class Motion(NamedTuple):
    """`matrix` takes the first frame's coordinates to the second's.

    Attributes:
        covariance: (6, 6) of a small translation and rotation that are applied after the matrix.
        inliers: which of the tracks agree.
        bias: the estimate of the disparity bias, updated by this step.
        variance: of the residuals, as a multiple of what the tracks' and the disparities' noise predicts.
    """

    matrix: Array
    covariance: Array
    inliers: Array
    bias: Bias
    variance: float

    @property
    def as_guess(self) -> Guess:
        return Guess(self.matrix, self.bias.value)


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

    def predicted(self, guess: Guess, points: Array, disparities: Array) -> Array:
        """The pixels that points have after a motion; NaN for those that it leaves behind."""
        return self.rig.pixels(self._moved(guess, points, disparities), 0)

    def predicted_disparities(self, guess: Guess, points: Array, disparities: Array) -> Array:
        moved = self._moved(guess, points, disparities)
        depths = np.linalg.norm(moved, axis=1) if self.rig.is_wide else moved[:, 2]
        return (disparities + guess.bias) / depths - guess.bias

    def _moved(self, guess: Guess, points: Array, disparities: Array) -> Array:
        """The points in the second frame, each divided by its depth in the first, so that far ones stay finite."""
        inverse_depths = (disparities + guess.bias) * self._unit
        return self.rig.rays(points, 0) @ guess.matrix[:3, :3].T + inverse_depths[:, None] * guess.matrix[:3, 3]

    @unless_degenerate
    def sampled(self, tracks: Tracks, tolerance: float) -> Guess | None:
        """The motion that most tracks agree on to within `tolerance` pixels, by RANSAC."""
        tracks = tracks.take(np.flatnonzero(tracks.disparities + self.bias.value > LEAST_DISPARITY))
        tracks = tracks.take(spread(len(tracks.points), SAMPLED))
        if len(tracks.points) < LEAST_TRACKS:
            return None
        points = self.rig.rays(tracks.points, 0) / ((tracks.disparities[:, None] + self.bias.value) * self._unit)
        rays = self.rig.rays(tracks.ends, 0)
        turn = facing(rays) if self.rig.is_wide else np.eye(3)
        rays = rays @ turn.T
        is_seen = rays[:, 2] > LEAST_FACING
        if np.count_nonzero(is_seen) < LEAST_TRACKS:
            return None
        pinhole = Camera(self.rig.cameras[0].matrix)
        pose, agreeing = sampled_absolute_pose(
            points[is_seen], pinhole.pixels(rays[is_seen]), pinhole.matrix, tolerance, tolerance / 4
        )
        if agreeing < LEAST_TRACKS:
            return None
        return Guess(rigid(turn.T, np.zeros(3)) @ rigid(*pose), self.bias.value)

    def fitted(self, tracks: Tracks, start: Guess) -> Motion | None:
        """Gauss-Newton on the motion and the bias, under a Cauchy loss whose scale follows the residuals."""
        if len(tracks.points) < LEAST_TRACKS:
            return None
        rays = self.rig.rays(tracks.points, 0)
        projections = self.rig.cameras[0].local_projections(tracks.ends)
        variances = TRACK_NOISE**2 + (LENS_NOISE * lengths(tracks.ends - tracks.points)) ** 2
        noises = tracks.covariances + variances[:, None, None] * np.eye(2)
        disparities = np.column_stack([tracks.disparities, tracks.later_disparities])
        depth_noises = DISPARITY_NOISE * self._unit, LATER_DISPARITY_NOISE * self._unit
        weighting = Weighting(*depth_noises, LOSS_SCALE, OUTLIER, LEAST_VARIANCE)
        units = np.array([1, 1, 1, 1, 1, 1, self._unit])  # the kernel's bias is an inverse depth, and ours a disparity
        matrix, bias = start
        for _ in range(MOST_STEPS):
            inverse_depths = (disparities + bias) * self._unit
            equations = motion_equations(matrix, rays, inverse_depths, projections, noises, weighting)
            normal = equations.normal * np.outer(units, units)
            normal[6, 6] += 1 / self.bias.variance
            gradient = np.einsum("ni->i", equations.gradients) * units
            gradient[6] -= (bias - self.bias.value) / self.bias.variance
            change = np.linalg.solve(normal, gradient)
            matrix = rigid(change[3:6], change[:3]) @ matrix
            bias += float(change[6])
            if change @ gradient < SETTLED:
                break
        inverse = np.linalg.inv(normal)
        covariance = _cluster_covariance(inverse, equations.gradients * units, rays)[:6, :6]
        learnt = Bias(bias, min(inverse[6, 6] / BIAS_MEMORY, BIAS_PRIOR**2))
        return Motion(
            matrix, covariance + _calibration_covariance(matrix), equations.inliers, learnt, equations.variance
        )


def _cluster_covariance(inverse: Array, gradients: Array, rays: Array) -> Array:
    """The sandwich estimate with each cell of the image as one observation, added to the one for independent errors."""
    columns, rows = np.floor(rays[:, :2] * CELLS).astype(int).T
    cells = (columns - columns.min()) * (np.ptp(rows) + 1) + rows - rows.min()
    sums = np.column_stack([np.bincount(cells, part) for part in gradients.T])
    return inverse + inverse @ sums.T @ sums @ inverse


def _calibration_covariance(matrix: Array) -> Array:
    """The covariance due to errors in the baseline, focal length and principal point, which tracks cannot reveal."""
    shift = matrix[:3, 3]
    turn = (matrix[:3, :3] - matrix[:3, :3].T)[[2, 0, 1], [1, 2, 0]] / 2
    covariance = np.zeros((6, 6))
    for block, vector, error in (np.s_[:3, :3], shift, SCALE_ERROR), (np.s_[3:, 3:], turn, TURN_ERROR):
        covariance[block] = error**2 * np.outer(vector, vector) + DIRECTION_ERROR**2 * (vector @ vector) * np.eye(3)
    return covariance
