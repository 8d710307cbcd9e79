"""A rectified rig's motion from one frame to another, from points that both cameras saw in the first.

A point's depth only slides its image along the epipolar line of the motion, and is known far less well than a track.
Each residual is weighted accordingly. So the rotation and the direction are fitted to the epipolar constraint, and the
depths give the step's length. When the rig stands still the lines vanish, and the fit becomes a plain absolute pose.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, as_complex, inverses, median, rigid, spread
from imreg.geometry.gauss_newton import cauchy_weights
from imreg.geometry.solvers import sampled_absolute_pose
from imreg.stereo.rig_geometry import Rig

LEAST_TRACKS = 12
SAMPLED = 300  # tracks given to RANSAC
TRACK_NOISE = 0.03  # pixels, besides what a patch's own covariance says
KEYPOINT_NOISE = 0.2  # pixels
DISPARITY_NOISE = 1.0  # pixels. It is far above one point's, since neighbours share the errors of the lenses.
LOSS_SCALE, OUTLIER = 4.0, 36.0  # as chi-squares: the scale of the Cauchy loss, and the outlier threshold
MEDIAN_CHI_SQUARE = 1.386  # with two degrees of freedom
LEAST_VARIANCE = 0.1  # as a fraction of what the noises above predict
MOST_STEPS = 20
SETTLED = 0.1  # a step that gains less than this chi-square is the last
BIAS_PRIOR = 1.0  # pixels; the standard deviation of the bias before any step
BIAS_MEMORY = 0.995  # the forgetting factor: each step keeps this fraction of the information on the bias
CELLS = 5  # cells per focal length; the errors of tracks in one cell are taken to be correlated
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

    def predicted(self, matrix: Array, points: Array, disparities: Array) -> Array:
        """The pixels that points have after a motion; NaN for those that it leaves behind."""
        rays = self.rig.rays(points, 0)
        moved = self._moved(matrix, rays, disparities + self.bias.value)
        return self.rig.pixels(np.where(moved[:, 2:] > 0.1, moved, np.nan), 0)

    def sampled(self, tracks: Tracks, tolerance: float) -> Array | None:
        """The 4x4 motion that most tracks agree on to within `tolerance` pixels, by RANSAC."""
        tracks = tracks.take(np.flatnonzero(tracks.disparities > 0.5))
        if len((tracks := tracks.take(spread(len(tracks.points), SAMPLED))).points) < LEAST_TRACKS:
            return None
        points = self.rig.rays(tracks.points, 0) * (self.focal * self.rig.baseline / tracks.disparities[:, None])
        pose, agreeing = sampled_absolute_pose(
            points, tracks.ends, self.rig.cameras[0].matrix, tolerance, tolerance / 4
        )
        return rigid(*pose) if agreeing >= LEAST_TRACKS else None

    def fitted(self, tracks: Tracks, start: Array) -> Motion | None:
        """Gauss-Newton on the motion and the bias, under a Cauchy loss whose scale follows the residuals."""
        if len(tracks.points) < LEAST_TRACKS:
            return None
        rays = self.rig.rays(tracks.points, 0)
        matrix = start
        bias = self.bias.value
        noise = tracks.covariances + TRACK_NOISE**2 * np.eye(2)
        for _ in range(MOST_STEPS):
            places, jacobian = self._projected(matrix, rays, tracks.disparities + bias)
            residuals = tracks.ends - places
            along = jacobian[..., 6]  # how a disparity's error moves a point along its epipolar line
            precisions = inverses(noise + DISPARITY_NOISE**2 * along[:, :, None] * along[:, None])
            chi_squares = np.einsum("na,nab,nb->n", residuals, precisions, residuals)
            variance = max(median(chi_squares) / MEDIAN_CHI_SQUARE, LEAST_VARIANCE)
            inliers = chi_squares < OUTLIER * variance
            weights = np.where(inliers, cauchy_weights(chi_squares, LOSS_SCALE * variance) / variance, 0)
            weighted = precisions @ jacobian * weights[:, None, None]
            normal = weighted.reshape(-1, 7).T @ jacobian.reshape(-1, 7)
            gradients = np.einsum("nai,na->ni", weighted, residuals)
            gradient = gradients.sum(axis=0)
            gradient[6] -= (bias - self.bias.value) / self.bias.variance
            normal[6, 6] += 1 / self.bias.variance
            change = np.linalg.solve(normal, gradient)
            matrix = rigid(change[3:6], change[:3]) @ matrix
            bias += float(change[6])
            if change @ gradient < SETTLED:
                break
        inverse = np.linalg.inv(normal)
        covariance = _cluster_covariance(inverse, gradients, rays)[:6, :6] + _calibration_covariance(matrix)
        return Motion(matrix, covariance, inliers, Bias(bias, min(inverse[6, 6] / BIAS_MEMORY, BIAS_PRIOR**2)))

    def _moved(self, matrix: Array, rays: Array, disparities: Array) -> Array:
        """The points in the second frame, each divided by its depth in the first, so that far ones stay finite."""
        return rays @ matrix[:3, :3].T + np.outer(disparities / (self.focal * self.rig.baseline), matrix[:3, 3])

    def _projected(self, matrix: Array, rays: Array, disparities: Array) -> tuple[Array, Array]:
        """(n, 2) pixels in the second frame, and their (n, 2, 7) Jacobian: by translation, rotation and disparity."""
        moved, unit = self._moved(matrix, rays, disparities), 1 / (self.focal * self.rig.baseline)
        slopes = np.dstack([np.broadcast_to(np.eye(2), (len(rays), 2, 2)), -moved[:, :2] / moved[:, 2:]])
        slopes *= self.rig.cameras[0].matrix.diagonal()[:2, None] / moved[:, 2, None, None]
        by_shift, by_turn = slopes * (disparities * unit)[:, None, None], np.cross(moved[:, None], slopes)
        return self.rig.pixels(moved, 0), np.dstack([by_shift, by_turn, slopes @ matrix[:3, 3] * unit])


def _cluster_covariance(inverse: Array, gradients: Array, rays: Array) -> Array:
    """The sandwich estimate with each cell of the image as one observation, added to the one for independent errors."""
    cells = np.unique(as_complex(np.floor(rays[:, :2] * CELLS)), return_inverse=True)[1]
    sums = np.zeros((cells.max() + 1, gradients.shape[1]))
    np.add.at(sums, cells, gradients)
    return inverse + inverse @ sums.T @ sums @ inverse


def _calibration_covariance(matrix: Array) -> Array:
    """The covariance due to errors in the baseline, focal length and principal point, which tracks cannot reveal."""
    shift, turn = matrix[:3, 3], (matrix[:3, :3] - matrix[:3, :3].T)[[2, 0, 1], [1, 2, 0]] / 2
    covariance = np.zeros((6, 6))
    for block, vector, error in (np.s_[:3, :3], shift, SCALE_ERROR), (np.s_[3:, 3:], turn, TURN_ERROR):
        covariance[block] = error**2 * np.outer(vector, vector) + DIRECTION_ERROR**2 * (vector @ vector) * np.eye(3)
    return covariance
