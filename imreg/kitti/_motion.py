"""The rig's motion from one frame to the next, in metres: stereo triangulation, then absolute pose."""

import cv2
import numpy as np

from imreg._arrays import Array, lengths, project
from imreg.geometry._pose import Correspondences
from imreg.geometry._solvers import sampled_absolute_pose
from imreg.images._picture import Picture
from imreg.kitti._text import Rig
from imreg.matchers._protocol import Matcher
from imreg.registration._two_views import graph_correspondences, tracked

TOLERANCE = 1.5  # pixels of reprojection error
LEAST_DISPARITY = 0.5  # pixels
LEAST_POINTS = 12
LOSS_SCALE = 0.3  # pixels
OFFSET_PRIOR = 0.2  # pixels of residual for each pixel of offset; it holds the offset at zero while the car stands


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


def graph_motion(left: Picture, stereo: Correspondences, later: Picture, rig: Rig, matcher: Matcher) -> Array | None:
    """The 4x4 map from the left camera's frame now to its frame in the `later` image; None if it is not found."""
    points, usable = triangulate(stereo, rig)
    guide = graph_correspondences(left, later, matcher)
    ends, holds = tracked(left, later, stereo.first[usable], guide)
    return absolute_pose(points[usable][holds], ends[holds], rig)


def absolute_pose(points: Array, pixels: Array, rig: Rig) -> Array | None:
    """The pose that projects 3D `points` onto `pixels`."""
    if len(points) < LEAST_POINTS:
        return None
    pose, agreeing = sampled_absolute_pose(points, pixels, rig.camera, TOLERANCE, LOSS_SCALE)
    return None if agreeing < LEAST_POINTS else _with_disparity_offset(rigid(*pose), points, pixels, rig)


def _with_disparity_offset(pose: Array, points: Array, pixels: Array, rig: Rig) -> Array:
    """Refine the pose together with one offset of all disparities.

    A real rig is never quite as calibrated. An offset of a pixel hardly moves near points but stretches far ones, and
    with them the step. Both kinds must agree on one step, which reveals the offset.
    """
    from scipy.optimize import least_squares

    rays, nearness = points / points[:, 2:], 1 / points[:, 2]
    per_pixel = 1 / (rig.camera[0, 0] * np.linalg.norm(rig.translation))

    def residuals(values: Array) -> Array:
        moved = rays @ cv2.Rodrigues(values[:3])[0].T + np.outer(nearness + per_pixel * values[6], values[3:6])
        return np.append(project(rig.camera, moved[:, :2] / moved[:, 2:]) - pixels, OFFSET_PRIOR * values[6])

    start = np.concatenate([cv2.Rodrigues(pose[:3, :3])[0].ravel(), pose[:3, 3], [0]])
    values = least_squares(residuals, start, loss="cauchy", f_scale=LOSS_SCALE, x_scale="jac", max_nfev=40).x
    return rigid(values[:3], values[3:6])


def rigid(rotation: Array, translation: Array) -> Array:
    """A 4x4 pose. The rotation may be a matrix or an axis times an angle."""
    matrix = np.eye(4)
    matrix[:3, :3] = rotation if np.size(rotation) == 9 else cv2.Rodrigues(np.asarray(rotation, float))[0]
    matrix[:3, 3] = np.ravel(translation)
    return matrix
