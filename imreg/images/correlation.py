"""The correlator: one image slid over another, and the peaks of the result."""

from collections.abc import Sequence
from functools import reduce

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


def cross_correlation(images: Sequence[Array], patches: Sequence[Array], low: Array, high: Array) -> Array:
    """The sum of products, over all layers, at each (x, y) shift of the patches from `low` to `high`.

    The layers are float images, all of one channel or all of two, and count as zero beyond their borders. Shift `low`
    is at [0, 0].
    """
    sizes = images[0].shape[1::-1], patches[0].shape[1::-1]
    extents = np.array([*sizes, sizes[0] - low, sizes[1] + high, high - low + 1], int)
    period = extents.max(axis=0)  # nothing wraps around within it
    width, height = (cv2.getOptimalDFTSize(side) for side in period.tolist())

    def spectrum(values: Array) -> Array:
        padded = cv2.copyMakeBorder(values, 0, height - len(values), 0, width - values.shape[1], cv2.BORDER_CONSTANT)
        return cv2.dft(padded, nonzeroRows=len(values) if width > 1 else 0)

    layers = zip(images, patches, strict=True)
    products = (cv2.mulSpectrums(spectrum(image), spectrum(patch), 0, conjB=True) for image, patch in layers)
    wrapped = np.roll(circular(reduce(cv2.add, products)), -low[::-1], axis=(0, 1))
    return wrapped[: high[1] - low[1] + 1, : high[0] - low[0] + 1]


def samples_in(correlations: Array) -> float:
    """The effective sample size, from two images' normalised correlation at all shifts: one over its mean square.

    It is small for a lone edge or a regular grid.
    """
    squares = cv2.norm(correlations, cv2.NORM_L2SQR)
    return correlations.size / squares if squares else 0.0


def effective_samples(first: Array, second: Array) -> float:
    """`samples_in` for two float images of one shape."""
    energy = cv2.norm(first, cv2.NORM_L2SQR) * cv2.norm(second, cv2.NORM_L2SQR)
    return energy * samples_in(circular(cross_spectrum(first, second)))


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
    values = scores[rows, columns]
    points = np.column_stack([columns, rows]).astype(float)
    for axis, (down, across) in enumerate(((0, 1), (1, 0))):
        before = scores[np.maximum(rows - down, 0), np.maximum(columns - across, 0)]
        after = scores[np.minimum(rows + down, len(scores) - 1), np.minimum(columns + across, scores.shape[1] - 1)]
        points[:, axis] += (before - after) / (2 * (before - 2 * values + after) - 1e-9)
    return points, values
