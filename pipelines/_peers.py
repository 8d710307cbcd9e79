"""What OpenCV users run today. This file imports nothing of imreg, so that it also serves as the recipe's script."""

import sys
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Source = str | Path | NDArray[Any]
Features = tuple[Any, Any]
LEAST_INLIERS = 10  # the usual rule for accepting a homography


def features(detector: Any, image: Source) -> Features:
    grey = image if isinstance(image, np.ndarray) else cv2.imread(str(image), cv2.IMREAD_GRAYSCALE)
    return detector.detectAndCompute(grey, None)


def homography(template: Features, scene: Features, matcher: Any) -> NDArray[np.float64] | None:
    """Ratio test at 0.8, then USAC_MAGSAC at 3 px."""
    if min(len(template[0]), len(scene[0])) < 2:
        return None
    good = [a for a, b in matcher.knnMatch(template[1], scene[1], k=2) if a.distance < 0.8 * b.distance]
    if len(good) < LEAST_INLIERS:
        return None
    source = np.array([template[0][m.queryIdx].pt for m in good])
    image = np.array([scene[0][m.trainIdx].pt for m in good])
    matrix, inliers = cv2.findHomography(source, image, cv2.USAC_MAGSAC, 3.0)
    return matrix if matrix is not None and inliers.sum() >= LEAST_INLIERS else None


def recipe(template: Source, scene: Source, flann: bool = False) -> NDArray[np.float64] | None:
    sift = cv2.SIFT_create()
    matcher = cv2.FlannBasedMatcher() if flann else cv2.BFMatcher()
    return homography(features(sift, template), features(sift, scene), matcher)


def orb(template: Source, scene: Source) -> NDArray[np.float64] | None:
    detector = cv2.ORB_create(2000)
    return homography(features(detector, template), features(detector, scene), cv2.BFMatcher(cv2.NORM_HAMMING))


def asift(template: Source, scene: Source) -> NDArray[np.float64] | None:
    detector = cv2.AffineFeature_create(cv2.SIFT_create())
    return homography(features(detector, template), features(detector, scene), cv2.FlannBasedMatcher())


def correlation_peak(template: NDArray[Any], scene: NDArray[Any], method: int = cv2.TM_CCOEFF_NORMED) -> NDArray[Any]:
    """The shift to `cv2.matchTemplate`'s best place, as a matrix."""
    _, _, lowest, highest = cv2.minMaxLoc(cv2.matchTemplate(scene, template, method))
    x, y = lowest if method in (cv2.TM_SQDIFF, cv2.TM_SQDIFF_NORMED) else highest
    return np.array([[1.0, 0, x], [0, 1, y], [0, 0, 1]])


def correlation_peaks(template: str | Path, scene: str | Path, least: float = 0.8) -> NDArray[Any]:
    """Every local maximum of `cv2.matchTemplate` above `least`, in grey."""
    ours, theirs = (cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in (template, scene))
    scores = cv2.matchTemplate(theirs, ours, cv2.TM_CCOEFF_NORMED)
    highest = cv2.dilate(scores, np.ones((len(ours) // 2, ours.shape[1] // 2), np.uint8))
    return np.argwhere((scores >= highest) & (scores > least))


if __name__ == "__main__":
    print(recipe(sys.argv[1], sys.argv[2], flann="--flann" in sys.argv))
