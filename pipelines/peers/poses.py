"""Two views of solid scenes: imreg's pose, the recipe's matches given to PoseLib, and their errors."""

import cv2
import numpy as np

import imreg
from imreg.arrays import Array, lengths
from imreg.kitti.measures import angle_between, rotation_angle
from pipelines.data.sets import Case
from pipelines.peers.opencv import features


def by_imreg(case: Case) -> imreg.StereoPose:
    return imreg.match_stereo(
        case["template"],
        case["scene"],
        case.get("K0"),
        right_camera_matrix=case.get("K1"),
        distortion=case.get("dist0"),
        right_distortion=case.get("dist1"),
    )


def error_of(case: Case, pose: imreg.StereoPose) -> float | None:
    if not pose:
        return None
    return pose_error(case, pose.rotation, pose.translation) if "R" in case else epipolar_error(case, pose.fundamental)


def recipe_error(case: Case) -> float | None:
    """Default SIFT, a ratio test at 0.8, and PoseLib at 1 px. The faster of OpenCV's two matchers here is FLANN."""
    import poselib

    sift = cv2.SIFT_create()
    left, right = features(sift, case["template"]), features(sift, case["scene"])
    good = [a for a, b in cv2.FlannBasedMatcher().knnMatch(left[1], right[1], k=2) if a.distance < 0.8 * b.distance]
    if len(good) < 8:
        return None
    points = [np.array([left[0][m.queryIdx].pt for m in good]), np.array([right[0][m.trainIdx].pt for m in good])]
    options = {"max_epipolar_error": 1.0, "max_iterations": 10_000}
    if "R" not in case:
        return epipolar_error(case, poselib.estimate_fundamental(*points, options, {})[0])
    cameras = []
    for side in range(2):
        matrix, lens = np.array(case[f"K{side}"]), np.array(case.get(f"dist{side}", [0.0] * 4))
        points[side] = cv2.undistortPoints(points[side][:, None], matrix, lens, P=matrix)[:, 0]
        cameras.append(
            {"model": "PINHOLE", "width": 0, "height": 0, "params": matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()}
        )
    pose = poselib.estimate_relative_pose(*points, *cameras, options, {})[0]
    return pose_error(case, pose.R, pose.t)


def pose_error(case: Case, rotation: Array, translation: Array) -> float:
    return max(rotation_angle(rotation @ np.transpose(case["R"])), angle_between(translation, np.array(case["t"])))


def epipolar_error(case: Case, fundamental: Array) -> float:
    left, right = (np.column_stack([part, np.ones(len(part))]) for part in np.hsplit(np.array(case["points"]), 2))
    lines, back = left @ fundamental.T, right @ fundamental
    return float(np.median(np.abs((right * lines).sum(axis=1)) * (1 / lengths(lines) + 1 / lengths(back)) / 2))
