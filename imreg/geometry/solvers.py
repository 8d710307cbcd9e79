"""The minimal solvers for pose: PoseLib's, or OpenCV's on a platform that PoseLib has no wheel for.

Tolerances and the scales of losses are in pixels. A pose is (rotation, translation), with x' = R x + t.
"""

import warnings
from typing import Any

import cv2
import numpy as np

from imreg.arrays import Array, homogeneous, lengths

Pose = tuple[Array, Array]
LEAST_PAIRS = 8  # that fix a fundamental matrix linearly
STAND_IN = "PoseLib is not installed, so OpenCV's pose solvers stand in; the results may be a little less exact"


def has_poselib() -> bool:
    return _poselib(warn=False) is not None


def sampled_relative_pose(first: Array, second: Array, camera: Array, tolerance: float, seed: int) -> Pose | None:
    if (poselib := _poselib()) is not None:
        sampling = {"max_epipolar_error": tolerance, "min_iterations": 30, "max_iterations": 1000, "seed": seed}
        pinhole = _pinhole(camera)
        pose, _ = poselib.estimate_relative_pose(first, second, pinhole, pinhole, sampling, {"max_iterations": 10})
        return np.array(pose.R), np.array(pose.t)
    essential, inliers = cv2.findEssentialMat(first, second, camera.copy(), cv2.USAC_ACCURATE, 0.999, tolerance)
    if essential is None or inliers is None:
        return None
    _, rotation, translation, _ = cv2.recoverPose(essential[:3], first, second, camera.copy(), mask=inliers)
    return rotation, translation.ravel()


def refined_relative_pose(first: Array, second: Array, camera: Array, start: Pose, loss_scale: float) -> Pose:
    """Minimise Sampson's distances under a Cauchy loss."""
    if (poselib := _poselib()) is not None:
        pose = poselib.CameraPose()
        pose.R, pose.t = start
        pinhole = _pinhole(camera)
        loss = {"loss_type": "CAUCHY", "loss_scale": loss_scale, "max_iterations": 15}
        pose, _ = poselib.refine_relative_pose(first, second, pose, pinhole, pinhole, loss)
        return np.array(pose.R), np.array(pose.t)
    from scipy.optimize import least_squares

    sideways = np.linalg.svd(start[1][None])[2][1:]  # the translation's length is free, so it moves in two directions

    def moved(change: Array) -> Pose:
        return cv2.Rodrigues(change[:3])[0] @ start[0], start[1] + change[3:] @ sideways

    def residuals(change: Array) -> Array:
        return np.nan_to_num(sampson(first, second, fundamental_of(camera, moved(change))))

    return moved(least_squares(residuals, np.zeros(5), loss="cauchy", f_scale=loss_scale, x_scale="jac", max_nfev=30).x)


def sampled_fundamental(first: Array, second: Array, tolerance: float, seed: int = 0) -> Array | None:
    if (poselib := _poselib()) is not None:
        sampling = {"max_epipolar_error": tolerance, "min_iterations": 100, "max_iterations": 3000, "seed": seed}
        return np.array(poselib.estimate_fundamental(first, second, sampling, {})[0])
    found = cv2.findFundamentalMat(first, second, cv2.USAC_ACCURATE, tolerance, 0.999)[0]
    return None if found is None else found[:3]


def refined_fundamental(first: Array, second: Array, start: Array, loss_scale: float) -> Array:
    if (poselib := _poselib()) is not None:
        loss = {"loss_type": "CAUCHY", "loss_scale": loss_scale, "max_iterations": 25}
        return np.array(poselib.refine_fundamental(first, second, start, loss)[0])
    near = np.abs(sampson(first, second, start)) < 4 * loss_scale
    if np.count_nonzero(near) < LEAST_PAIRS:
        return start
    found = cv2.findFundamentalMat(first[near], second[near], cv2.FM_8POINT)[0]
    return start if found is None else found


def sampled_absolute_pose(
    points: Array, pixels: Array, camera: Array, tolerance: float, loss_scale: float
) -> tuple[Pose, int]:
    """The pose that projects 3D `points` onto `pixels`, and how many agree with it."""
    if (poselib := _poselib()) is not None:
        sampling = {"max_reproj_error": tolerance, "min_iterations": 100, "max_iterations": 2000}
        loss = {"loss_type": "CAUCHY", "loss_scale": loss_scale}
        pose, details = poselib.estimate_absolute_pose(pixels, points, _pinhole(camera), sampling, loss)
        return (np.array(pose.R), np.array(pose.t)), details["num_inliers"]
    options = {"iterationsCount": 2000, "reprojectionError": tolerance, "flags": cv2.SOLVEPNP_SQPNP}
    found, turn, shift, inliers = cv2.solvePnPRansac(points, pixels, camera.copy(), None, **options)
    if not found:
        return (np.eye(3), np.zeros(3)), 0
    return (cv2.Rodrigues(turn)[0], shift.ravel()), len(inliers)


def essential_of(pose: Pose) -> Array:
    rotation, translation = pose
    return np.cross(translation, rotation.T).T


def fundamental_of(camera: Array, pose: Pose) -> Array:
    inverse = np.linalg.inv(camera)
    return inverse.T @ essential_of(pose) @ inverse


def sampson(first: Array, second: Array, fundamental: Array) -> Array:
    """Each pair's signed distance from agreeing with a fundamental matrix; NaN at an epipole."""
    second = homogeneous(second)
    lines = homogeneous(first) @ fundamental.T
    back = second @ fundamental
    with np.errstate(all="ignore"):
        return (second * lines).sum(axis=1) / np.hypot(lengths(lines), lengths(back))


def _poselib(warn: bool = True) -> Any:
    try:
        import poselib
    except ImportError:
        if warn:
            warnings.warn(STAND_IN, stacklevel=1)  # from one place, so that Python shows it once
        return None
    return poselib


def _pinhole(camera: Array) -> dict[str, Any]:
    return {"model": "PINHOLE", "width": 0, "height": 0, "params": camera[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()}
