"""What OpenCV users run today. This file imports nothing of imreg, so that it also serves as the recipe's script."""

import sys
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Source = str | Path | NDArray[Any]
Answer = tuple[NDArray[np.float64] | None, float]  # a matrix, and the strength of its evidence
Features = tuple[Any, Any]
LEAST_INLIERS = 10  # the usual rule for accepting a homography


def pixels(image: Source) -> NDArray[Any]:
    """8-bit, in one band or three. Deeper data are stretched over their range, as their users would."""
    values = (
        image if isinstance(image, np.ndarray) else cv2.imread(str(image), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    )
    if values.shape[2:] == (4,):  # laid on white
        values = cv2.convertScaleAbs(255 - (255.0 - values[..., :3]) * values[..., 3:] / 255)
    return values if values.dtype == np.uint8 else cv2.normalize(values, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)


def grey(image: Source) -> NDArray[Any]:
    values = pixels(image)
    return values if values.ndim == 2 else cv2.cvtColor(values, cv2.COLOR_BGR2GRAY)


def features(detector: Any, image: Source) -> Features:
    values = image if isinstance(image, np.ndarray) else cv2.imread(str(image), cv2.IMREAD_GRAYSCALE)
    return detector.detectAndCompute(values, None)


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
    return _shift(x, y)


def correlation_peaks(template: Source, scene: Source, least: float = 0.8) -> NDArray[Any]:
    """The row and column of every local maximum of `cv2.matchTemplate` above `least`, in grey."""
    ours, theirs = grey(template), grey(scene)
    if np.greater(ours.shape, theirs.shape).any():
        return np.empty((0, 2), int)
    scores = cv2.matchTemplate(theirs, ours, cv2.TM_CCOEFF_NORMED)
    highest = cv2.dilate(scores, np.ones((len(ours) // 2, ours.shape[1] // 2), np.uint8))
    return np.argwhere((scores >= highest) & (scores > least))


def correlated_copies(template: Source, scene: Source) -> list[NDArray[Any]]:
    return [_shift(x, y) for y, x in correlation_peaks(template, scene)]


def by_recipe(template: Source, scene: Source) -> Answer:
    matrix = recipe(grey(template), grey(scene), flann=True)
    return matrix, float(matrix is not None)


def best_correlation(template: Source, scene: Source) -> Answer:
    """`cv2.matchTemplate`, in colour if both have it. Of a template with no room to slide it takes the middle."""
    ours, theirs = pixels(template), pixels(scene)
    ours, theirs = (ours, theirs) if ours.ndim == theirs.ndim else (grey(ours), grey(theirs))
    top, left = (max(own - 6 * other // 10, 0) // 2 for own, other in zip(ours.shape[:2], theirs.shape, strict=False))
    middle = ours[top : len(ours) - top, left : ours.shape[1] - left]
    _, score, _, (x, y) = cv2.minMaxLoc(cv2.matchTemplate(theirs, middle, cv2.TM_CCOEFF_NORMED))
    return _shift(x - left, y - top), score


def phase_correlation(template: Source, scene: Source) -> Answer:
    """`cv2.phaseCorrelate`, each image under a Hann window and padded to the size of both."""
    images = [grey(image).astype(np.float32) for image in (template, scene)]
    size, padded = np.maximum(*(image.shape for image in images)), []
    for image in images:
        windowed = (image - image.mean()) * cv2.createHanningWindow(image.shape[::-1], cv2.CV_32F)
        padded.append(np.pad(windowed, [(0, extra) for extra in size - image.shape]))
    (x, y), response = cv2.phaseCorrelate(*padded)
    period = np.array([cv2.getOptimalDFTSize(int(side)) for side in size[::-1]])
    least = (np.array(images[1].shape[::-1]) - images[0].shape[::-1] - period) / 2  # of the shifts that look alike
    return _shift(*((x, y) - least) % period + least), response


def xor_differences(template: Source, scene: Source) -> NDArray[Any]:
    """(n, 4) boxes in the scene: both binarised and aligned by phase correlation, then XOR and a 4 x 4 opening."""
    ours, theirs = grey(template), grey(scene)
    shift = np.rint(np.asarray(phase_correlation(ours, theirs)[0])[:2])
    moved = cv2.warpAffine(ours, shift, theirs.shape[::-1], theirs.copy(), borderMode=cv2.BORDER_TRANSPARENT)
    opened = cv2.morphologyEx(((moved > 127) ^ (theirs > 127)).astype(np.uint8), cv2.MORPH_OPEN, np.ones((4, 4)))
    stats = cv2.connectedComponentsWithStats(opened)[2][1:]
    return np.hstack([stats[:, :2], stats[:, :2] + stats[:, 2:4] - 1])


def _shift(x: float, y: float) -> NDArray[np.float64]:
    return np.array([[1.0, 0, x], [0, 1, y], [0, 0, 1]])


RECIPE, CORRELATION, PHASE = "the recipe", "matchTemplate", "phase correlation"
XOR = "XOR and an opening"
PLAIN = {RECIPE: by_recipe, CORRELATION: best_correlation, PHASE: phase_correlation}
ACCEPTS = {RECIPE: 1.0, CORRELATION: 0.8, PHASE: 0.1}  # the strength from which each calls its answer a match


if __name__ == "__main__":
    print(recipe(sys.argv[1], sys.argv[2], flann="--flann" in sys.argv))
