"""Two views of solid scenes, beside the recipe's matches given to PoseLib."""

from collections.abc import Iterator

import cv2
import numpy as np
import poselib

import imreg
from imreg._arrays import Array, lengths
from imreg.kitti._measures import angle_between, rotation_angle
from pipelines._common import print_table, timed
from pipelines._peers import features
from pipelines._sets import Case, load_cases

SETS = {"strecha": (5, 30), "wxbs": (10, 40), "euroc": (5, 30), "kitti_raw": (5, 30)}  # solved under, and wrong over


def ours(case: Case) -> float:
    lenses: Case = {
        "right_camera_matrix": case.get("K1"),
        "distortion": case.get("dist0"),
        "right_distortion": case.get("dist1"),
    }
    pose = imreg.match_stereo(case["template"], case["scene"], case.get("K0"), **lenses)
    if not pose:
        return np.nan
    return pose_error(case, pose.rotation, pose.translation) if "R" in case else epipolar_error(case, pose.fundamental)


def recipe(case: Case) -> float:
    """Default SIFT, a ratio test at 0.8, and PoseLib at 1 px. The faster of OpenCV's two matchers here is FLANN."""
    sift = cv2.SIFT_create()
    left, right = features(sift, case["template"]), features(sift, case["scene"])
    good = [a for a, b in cv2.FlannBasedMatcher().knnMatch(left[1], right[1], k=2) if a.distance < 0.8 * b.distance]
    if len(good) < 8:
        return np.nan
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


def rows() -> Iterator[list[object]]:
    for names in ["strecha"], ["wxbs"], ["euroc", "kitti_raw"]:
        (solved, wrong), cases = SETS[names[0]], [case for name in names for case in load_cases(name)]
        errors, seconds = np.array([[timed(method, case) for method in (ours, recipe)] for case in cases]).T
        for method, values in zip(("imreg", "recipe"), errors, strict=True):
            auc, median = np.nan_to_num(1 - values / 5).clip(0).mean(), np.median(np.nan_to_num(values, nan=np.inf))
            counts = f"{(values < solved).sum()} of {len(values)}", (values > wrong).sum()
            ratios = (
                (np.median(seconds[0] / seconds[1]), seconds[0].sum() / seconds[1].sum())
                if method == "imreg"
                else ("", "")
            )
            yield [" and ".join(names), method, *counts, median, auc if "R" in cases[0] else "", *ratios]


if __name__ == "__main__":
    header = [
        "set",
        "method",
        "solved",
        "wrong",
        "median error",
        "AUC at 5 degrees",
        "time / recipe's: median",
        "total",
    ]
    print_table(header, rows())
