"""The baseline: default SIFT, a ratio test at 0.8, and OpenCV's USAC."""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, rigid
from imreg.geometry.pose import Correspondences, RelativePose
from imreg.images.picture import Picture
from imreg.stereo.motion import LEAST_TRACKS

USAC_VARIANTS = "accurate", "default", "fast", "magsac", "parallel", "prosac"
RATIO = 0.8
TOLERANCE = 1.0  # pixels


class SiftFeatures(NamedTuple):
    points: Array
    descriptors: Array | None


def features(picture: Picture) -> SiftFeatures:
    """SIFT as OpenCV ships it, on the grey image as OpenCV would read it."""
    grey, pixels = picture.grey, picture.shown.samples
    if pixels.dtype == np.uint8 and picture.valid is None and (pixels.ndim == 2 or picture.shown.colour == "rgb"):
        grey = pixels if pixels.ndim == 2 else cv2.cvtColor(pixels[..., :3], cv2.COLOR_RGB2GRAY)
    keypoints, descriptors = cv2.SIFT_create().detectAndCompute(grey, None)
    return SiftFeatures(np.array([keypoint.pt for keypoint in keypoints]).reshape(-1, 2), descriptors)


def ratio_pairs(first: SiftFeatures, second: SiftFeatures) -> Array:
    """(n, 2) indices of the keypoints that pass the ratio test, the most distinctive first, as PROSAC wants them."""
    if min(len(first.points), len(second.points)) < 2:
        return np.empty((0, 2), int)
    neighbours = cv2.BFMatcher().knnMatch(first.descriptors, second.descriptors, k=2)
    good = sorted(
        (a.distance / b.distance, a.queryIdx, a.trainIdx) for a, b in neighbours if a.distance < RATIO * b.distance
    )
    return np.array([pair for _, *pair in good], dtype=int).reshape(-1, 2)


def usac_pose(pairs: Correspondences, camera: Array, variant: str) -> RelativePose | None:
    if len(pairs) < 8:
        return None
    camera = camera.copy()  # recoverPose fails on a slice of a larger array
    essential, inliers = cv2.findEssentialMat(pairs.first, pairs.second, camera, _flag(variant), 0.999, TOLERANCE)
    if essential is None or inliers is None:
        return None
    _, rotation, translation, _ = cv2.recoverPose(essential[:3], pairs.first, pairs.second, camera, mask=inliers.copy())
    return RelativePose(rotation, translation.ravel(), inliers.ravel() > 0)


def usac_inliers(pairs: Correspondences, variant: str) -> Correspondences:
    """Without a calibration: the pairs that agree on a fundamental matrix."""
    inliers = None
    if len(pairs) >= 8:
        inliers = cv2.findFundamentalMat(pairs.first, pairs.second, _flag(variant), TOLERANCE, 0.999)[1]
    return pairs.take(np.zeros(len(pairs), bool) if inliers is None else inliers.ravel() > 0)


def usac_motion(points: Array, pixels: Array, camera: Array, variant: str) -> Array | None:
    if len(points) < LEAST_TRACKS:
        return None
    found, turn, shift, _ = cv2.solvePnPRansac(
        points, pixels, camera.copy(), None, iterationsCount=1000, reprojectionError=TOLERANCE, flags=_flag(variant)
    )
    return rigid(turn, shift) if found else None


def _flag(variant: str) -> int:
    return getattr(cv2, f"USAC_{variant.upper()}")
