"""`match_stereo`: how two cameras stand to each other."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from imreg._arrays import Array, lengths, project
from imreg._errors import InputError, NotFoundError
from imreg._threads import both
from imreg.geometry._pose import Correspondences, RelativePose, epipolar_inliers, relative_pose
from imreg.geometry._significance import surprise
from imreg.images._picture import Picture
from imreg.images._reading import read_picture
from imreg.matchers._protocol import Matcher
from imreg.matchers._registry import resolve
from imreg.registration._prepared import Image, PreparedImage
from imreg.registration._two_views import corners, graph_correspondences, tracked

TOLERANCE = 0.7  # pixels from the epipolar line, for a tracked corner
KEYPOINT_TOLERANCE = 1.5  # the same for a keypoint
CHANCE = 0.01  # that a corner is tracked into an unrelated image and agrees with the pose
SURE = 15.0  # -log10 of the probability that so many do
LEAST_KEYPOINTS = 30  # that must agree, if tracking cannot help
FLAT = 0.97  # of the pairs; if a rotation alone explains as many, they do not determine a direction


@dataclass(frozen=True, eq=False, repr=False)
class StereoPose:
    """The pose of the right camera relative to the left, or why it was not found. True if it was found.

    x_right = rotation @ x_left + translation. On a miss the point lists are empty, and the pose raises
    `NotFoundError`.

    Attributes:
        left_points, right_points: (n, 2) the correspondences that support the pose.
        reason: why the pose was not found; empty if it was.
    """

    left_points: Array = field(default_factory=lambda: np.empty((0, 2)))
    right_points: Array = field(default_factory=lambda: np.empty((0, 2)))
    reason: str = ""
    _pose: RelativePose | None = None

    def __bool__(self) -> bool:
        return self.found

    def __repr__(self) -> str:
        return f"StereoPose({len(self.left_points)} points)" if self else f"StereoPose(not found: {self.reason})"

    @property
    def found(self) -> bool:
        return self._pose is not None

    @property
    def rotation(self) -> Array:
        """(3, 3)."""
        return self._found.rotation

    @property
    def translation(self) -> Array:
        """(3,), of length 1: two images cannot tell the scale."""
        return self._found.translation

    @property
    def _found(self) -> RelativePose:
        if self._pose is None:
            raise NotFoundError(f"not found: {self.reason}")
        return self._pose


def match_stereo(
    left: Image, right: Image, camera_matrix: ArrayLike, *, matcher: str | Matcher = "topology", seed: int = 0
) -> StereoPose:
    """Estimate the relative pose of two views. They need not be rectified, but must be free of lens distortion.

    Args:
        left, right: images, as for `match`. EXIF orientation is ignored, since a calibration is of the sensor.
        camera_matrix: the 3x3 intrinsics that both share.
        matcher: a name, an object from `imreg.matchers`, or your own.
        seed: for the robust fit's samples.
    """
    camera, chosen = checked_camera(camera_matrix), resolve(matcher)
    first, second = both(lambda: sensor_picture(left, "left"), lambda: sensor_picture(right, "right"))
    return stereo_pose(first, second, camera, graph_correspondences(first, second, chosen), seed)


def stereo_pose(left: Picture, right: Picture, camera: Array, matched: Correspondences, seed: int = 0) -> StereoPose:
    """The pose from the matcher's pairs, made exact and confirmed by the corners that they guide."""
    if len(matched) < 8:
        return StereoPose(reason=f"the matcher paired only {len(matched)} keypoints")
    pairs = _extended(left, right, matched)
    pose = relative_pose(pairs, camera, TOLERANCE, seed)
    if pose is None or surprise(int(pose.inliers.sum()) - 5, len(left.cached(corners)), CHANCE) < SURE:
        # The views are too different for small windows to be tracked; the keypoints must do.
        pairs, pose = matched, relative_pose(matched, camera, KEYPOINT_TOLERANCE, seed)
        if pose is None or pose.inliers.sum() < max(LEAST_KEYPOINTS, 0.6 * len(matched)):
            return StereoPose(reason="no more points agree on one pose than chance would give")
    pairs = pairs.take(pose.inliers)
    if _lacks_parallax(pairs, camera):
        return StereoPose(reason="the views show no parallax, so the direction between the cameras is unknown")
    return StereoPose(pairs.first, pairs.second, _pose=pose)


def uncalibrated_pairs(left: Picture, right: Picture, matched: Correspondences) -> Correspondences:
    """The correspondences that `stereo_pose` would keep, as far as they can be known without the camera matrix."""
    pairs = _extended(left, right, matched)
    return pairs.take(epipolar_inliers(pairs, TOLERANCE))


def sensor_picture(image: Image, role: str) -> Picture:
    return image._picture if isinstance(image, PreparedImage) else read_picture(image, role, upright=False)


def checked_camera(camera_matrix: ArrayLike) -> Array:
    try:
        camera = np.array(camera_matrix, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("camera_matrix must be a 3x3 array of numbers") from None
    if camera.shape != (3, 3) or not np.isfinite(camera).all():
        raise InputError(f"camera_matrix must be 3x3 and finite; its shape is {camera.shape}")
    is_pinhole = np.allclose(camera[[1, 2, 2, 2], [0, 0, 1, 2]], [0, 0, 0, 1]) and min(camera[0, 0], camera[1, 1]) > 0
    if not is_pinhole or abs(camera[0, 1]) > 1e-3 * camera[0, 0]:
        raise InputError("camera_matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx and fy positive")
    return camera


def _extended(left: Picture, right: Picture, matched: Correspondences) -> Correspondences:
    points = left.cached(corners)
    ends, holds = tracked(left, right, points, matched)
    return Correspondences(points[holds], ends[holds])


def _lacks_parallax(pairs: Correspondences, camera: Array) -> bool:
    """Whether a rotation alone explains the pairs."""
    inverse = np.linalg.inv(camera)
    rays = [np.column_stack([points, np.ones(len(pairs))]) @ inverse.T for points in (pairs.first, pairs.second)]
    first, second = (ray / np.linalg.norm(ray, axis=1, keepdims=True) for ray in rays)
    left, _, right = np.linalg.svd(second.T @ first)
    return bool(np.mean(lengths(project(camera @ left @ right @ inverse, pairs.first) - pairs.second) < 1) > FLAT)
