"""The correlator: one image slid over another, and the peaks of the result."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.images.fields import spectrum_of


def cross_spectrum(image: Array, patch: Array) -> Array:
    """The cross-power spectrum of two float images of one shape. Two channels are treated as one complex number."""
    return cv2.mulSpectrums(spectrum_of(image), spectrum_of(patch), 0, conjB=True)


def circular(spectrum: Array) -> Array:
    """The cross-correlation that a `cross_spectrum` stands for. It wraps around, with no shift at [0, 0]."""
    return cv2.extractChannel(cv2.idft(spectrum, flags=cv2.DFT_SCALE), 0)


def at_all_shifts(image: Array, patch: Array) -> Array:
    """The cross-correlation wherever the two overlap at all. At [y, x] the patch's last pixel is on pixel [y, x]."""
    height, width = np.add(image.shape[:2], patch.shape[:2]).tolist()
    top, left = patch.shape[0] - 1, patch.shape[1] - 1
    ours = cv2.copyMakeBorder(image, top, 1, left, 1, cv2.BORDER_CONSTANT)
    theirs = cv2.copyMakeBorder(patch, 0, len(image), 0, image.shape[1], cv2.BORDER_CONSTANT)
    return circular(cross_spectrum(ours, theirs))[: height - 1, : width - 1]


def effective_samples(first: Array, second: Array) -> float:
    """The effective sample size: one over the mean squared correlation of two images at all shifts.

    It is small for a lone edge or a regular grid.
    """
    surface = circular(cross_spectrum(first, second))
    energy = cv2.norm(first, cv2.NORM_L2SQR) * cv2.norm(second, cv2.NORM_L2SQR)
    return energy * surface.size / (cv2.norm(surface, cv2.NORM_L2SQR) + 1e-300)


def correlate(image: Array, patch: Array, weight: Array) -> Array:
    """The normalised correlation of a weighted float patch at every place in a float image."""
    total = float(weight.sum()) + 1e-6
    centred = (patch - (patch * weight).sum() / total) * weight
    product = cv2.matchTemplate(image, centred, cv2.TM_CCORR)
    height, width = product.shape
    if weight.min() > 0.99:
        sums, squares = (
            cv2.boxFilter(layer, -1, weight.shape[::-1], anchor=(0, 0), normalize=False)[:height, :width]
            for layer in (image, image * image)
        )
    else:
        sums, squares = (cv2.matchTemplate(layer, weight, cv2.TM_CCORR) for layer in (image, image * image))
    # The floor on the variance, about one grey level squared, keeps rounding in flat areas from correlating.
    variance = np.maximum(squares - sums * sums / np.float32(total), np.float32(2e-5 * total))
    return product / np.sqrt(variance * np.float32((centred * patch).sum() + 1e-6))


def peaks(scores: Array, least: float, radius: int, limit: int) -> tuple[Array, Array]:
    """The sub-pixel (x, y) and the value of the `limit` highest local maxima above `least`."""
    highest = cv2.dilate(scores, np.ones((2 * radius + 1,) * 2, np.uint8))
    rows, columns = np.divmod(np.flatnonzero((scores >= highest) & (scores > least)), scores.shape[1])
    order = np.argsort(-scores[rows, columns], kind="stable")[:limit]
    rows, columns = rows[order], columns[order]
    values, points = scores[rows, columns], np.column_stack([columns, rows]).astype(float)
    for axis, (down, across) in enumerate(((0, 1), (1, 0))):
        before = scores[np.maximum(rows - down, 0), np.maximum(columns - across, 0)]
        after = scores[np.minimum(rows + down, len(scores) - 1), np.minimum(columns + across, scores.shape[1] - 1)]
        points[:, axis] += (before - after) / (2 * (before - 2 * values + after) - 1e-9)
    return points, values
