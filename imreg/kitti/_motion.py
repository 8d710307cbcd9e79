"""The rig's motion from one frame to the next, in metres: stereo triangulation, then absolute pose."""

from typing import NamedTuple

import cv2
import numpy as np

from imreg._arrays import Array, lengths, project, spread
from imreg.geometry._pose import Correspondences
from imreg.geometry._solvers import sampled_absolute_pose
from imreg.images._picture import Picture
from imreg.kitti._text import Rig
from imreg.matchers._protocol import Matcher
from imreg.refine._surfaces import as_they_are
from imreg.registration._two_views import guiding_pairs

TOLERANCE = 1.5  # pixels of reprojection error
LEAST_DISPARITY = 0.5  # pixels
LEAST_POINTS = 12
LOSS_SCALE = 0.3  # pixels
BIAS_PRIOR = 0.2  # pixels of residual for each pixel of bias; it holds the bias at zero while the car stands
RIM = 0.6  # focal lengths from the centre, where the errors of a lens equal those of tracking
SAMPLED = 300  # points that the sampling sees
ITERATIONS, SETTLED = 25, 0.002  # the latter in pixels of bias


def triangulate(pairs: Correspondences, rig: Rig) -> tuple[Array, Array]:
    """(n, 3) points in the left camera's frame, and which of them are in front of it and on their epipolar line."""
    left, right = (project(np.linalg.inv(rig.camera), points) for points in (pairs.first, pairs.second))
    # With no rotation between the cameras: right - left = (t_xy - right * t_z) / depth.
    along, shift = rig.translation[:2] - right * rig.translation[2], right - left
    nearness = (shift * along).sum(axis=1) / (along**2).sum(axis=1)
    focal = rig.camera[0, 0]
    usable = nearness * lengths(along) * focal > LEAST_DISPARITY
    usable &= lengths(shift - nearness[:, None] * along) * focal < 2
    return np.column_stack([left, np.ones(len(left))]) / np.where(usable, nearness, 1)[:, None], usable


class Step(NamedTuple):
    """The map from the left camera's frame to its frame in the next image, and how it depends on the rig's bias.

    A real rig is never quite as calibrated. All its disparities are off by up to a pixel, and by another towards the
    left and right rim. That hardly moves near points but stretches far ones, and with them the step. Both kinds must
    agree on one step, which reveals the bias. One step tells it only roughly, so `rig_bias` pools them.

    Attributes:
        bias: the pixels to add to a disparity, and those to add for each x**4, with x in focal lengths.
        information: (2, 2) the inverse of its covariance.
        sensitivity: (6, 2) how the motion's turn and shift change with the bias.
    """

    motion: Array
    bias: Array
    information: Array
    sensitivity: Array

    def given(self, bias: Array) -> Array:
        """The 4x4 motion under another bias."""
        return _moved(self.motion, self.sensitivity @ (bias - self.bias))


def graph_motion(left: Picture, stereo: Correspondences, later: Picture, rig: Rig, matcher: Matcher) -> Step | None:
    """From the rig's pairs, followed into the `later` left image; None if no motion is found."""
    points, usable = triangulate(stereo, rig)
    rows, ends, _ = as_they_are(left, later, stereo.first[usable], guiding_pairs(left, later, matcher))
    return absolute_pose(points[usable][rows], ends, rig)


def absolute_pose(points: Array, pixels: Array, rig: Rig) -> Step | None:
    """The pose that projects 3D `points` onto `pixels`: by sampling, then Gauss-Newton under a Cauchy loss."""
    if len(points) < LEAST_POINTS:
        return None
    sample = spread(len(points), SAMPLED)
    pose, agreeing = sampled_absolute_pose(points[sample], pixels[sample], rig.camera, TOLERANCE, LOSS_SCALE)
    if agreeing < LEAST_POINTS:
        return None
    focal, motion, bias = rig.camera[0, 0], rigid(*pose), np.zeros(2)
    rays, seen = points / points[:, 2:], project(np.linalg.inv(rig.camera), pixels)
    terms = np.column_stack([np.ones(len(rays)), rays[:, 0] ** 4]) / (focal * np.linalg.norm(rig.translation))
    noise = np.repeat(1 + (rays[:, 0] / RIM) ** 4, 2)
    prior = np.diag([1e-9] * 6 + [BIAS_PRIOR**2] * 2)
    for _ in range(ITERATIONS):
        nearness = 1 / points[:, 2] + terms @ bias
        moved = rays @ motion[:3, :3].T + nearness[:, None] * motion[:3, 3]
        places = moved[:, :2] / moved[:, 2:]
        zoom = focal / moved[:, 2, None, None]
        slopes = np.dstack([np.broadcast_to(np.eye(2), (len(places), 2, 2)), -places]) * zoom
        by_turn, by_shift = np.cross(moved[:, None], slopes), slopes * nearness[:, None, None]
        by_bias = (slopes @ motion[:3, 3])[..., None] * terms[:, None]
        jacobian = np.dstack([by_turn, by_shift, by_bias]).reshape(-1, 8)
        residuals = focal * (seen - places).ravel()
        weighted = jacobian.T / (noise + (residuals / LOSS_SCALE) ** 2)
        normal = weighted @ jacobian + prior
        change = np.linalg.solve(normal, weighted @ residuals - prior[:, 6:] @ bias)
        motion, bias = _moved(motion, change[:6]), bias + change[6:]
        if np.abs(change[6:]).max() < SETTLED:
            break
    sensitivity = -np.linalg.solve(normal[:6, :6], normal[:6, 6:])
    return Step(motion, bias, normal[6:, 6:] + normal[6:, :6] @ sensitivity, sensitivity)


def rig_bias(steps: list[Step]) -> Array:
    """The one bias of a sequence. Each step counts by what it knows, unless it stands far from the rest."""
    information, biases = np.array([step.information for step in steps]), np.array([step.bias for step in steps])
    weights = np.ones(len(steps))
    for _ in range(5):
        weighted = information * weights[:, None, None]
        surplus = (weights.sum() - 1) * BIAS_PRIOR**2 * np.eye(2)  # each step had the prior, which counts only once
        bias = np.linalg.solve(weighted.sum(axis=0) - surplus, np.einsum("nab,nb->a", weighted, biases))
        surprises = np.einsum("na,nab,nb->n", biases - bias, information, biases - bias)
        weights = 1 / (1 + surprises / (2 * np.median(surprises) + 1e-12))
    return bias


def _moved(motion: Array, change: Array) -> Array:
    return rigid(change[:3], change[3:]) @ motion


def rigid(rotation: Array, translation: Array) -> Array:
    """A 4x4 pose. The rotation may be a matrix or an axis times an angle."""
    matrix = np.eye(4)
    matrix[:3, :3] = rotation if np.size(rotation) == 9 else cv2.Rodrigues(np.asarray(rotation, float))[0]
    matrix[:3, 3] = np.ravel(translation)
    return matrix
