"""What the overlaps say about brightness, as the ratios of the two images' means over small cells.

Every correction is tested on cells that were held out of its fit, by `confirmed_share`.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.mosaics.thumbnails import Overlap

# Each overlap has up to CELLS cells. With many overlaps they share ALL_CELLS, down to LEAST_CELLS each.
CELLS, ALL_CELLS, LEAST_CELLS = 150, 50_000, 12
LEAST_SIDE = 3  # pixels of a thumbnail; over fewer, resampling would not average out
NEARLY_CLIPPED = 0.97  # of the ceiling
MOST_CLIPPED = 0.1  # of a cell's pixels
NOISE_FLOOR = 0.01  # of a log ratio; a smaller miss is never an outlier


class Ratios(NamedTuple):
    """One row for each cell, and one column of `values` and `weights` for each component of the light.

    Of RGB the components are the brightness and each band's departure from it. Otherwise they are the bands.

    Attributes:
        overlaps: (n,) the number of the cell's overlap.
        halves: (n,) which half of that it lies in, 0 or 1.
        ours, theirs: (n, 2) its place in the two images, from -1 to 1 along each side.
        values: the logarithm of the first image's mean over the second's.
    """

    overlaps: Array
    halves: Array
    ours: Array
    theirs: Array
    values: Array
    weights: Array

    def component(self, index: int) -> "Ratios":
        """The cells that say something about one component, with (n,) values and weights."""
        rows = self.weights[:, index] > 0
        chosen = Ratios(*(column[rows] for column in self))
        return chosen._replace(values=chosen.values[:, index], weights=chosen.weights[:, index])

    def means(self, values: Array, count: int) -> Array:
        """For each of `count` overlaps, the weighted mean of (n,) values."""
        totals = np.bincount(self.overlaps, self.weights * values, count)
        return totals / (np.bincount(self.overlaps, self.weights, count) + 1e-12)


def ratios_in(overlap: Overlap, number: int, count: int, ceiling: float, is_rgb: bool) -> Ratios:
    """Of overlap `number` among `count`. What is fixed in the frame or may have been clipped is left out."""
    ours = overlap.own.values[overlap.window]
    theirs = overlap.seen(overlap.other.values)
    is_clipped: Array = np.maximum(ours, theirs) > NEARLY_CLIPPED * ceiling
    if is_rgb:
        ours, theirs = (np.dstack([values.mean(axis=2), values]) for values in (ours, theirs))
        is_clipped = is_clipped.max(axis=2, keepdims=True)
    free = overlap.is_free.astype(np.float32)[..., None]

    height, width = overlap.is_free.shape
    side = max(np.sqrt(height * width / np.clip(ALL_CELLS // count, LEAST_CELLS, CELLS)), LEAST_SIDE)
    size = max(round(width / side), 1), max(round(height / side), 1)

    def pooled(layers: Array) -> Array:
        cells = (cv2.resize(layer, size, interpolation=cv2.INTER_AREA) for layer in np.moveaxis(layers, 2, 0))
        return np.column_stack([layer.ravel() for layer in cells]).astype(np.float64)

    filled = pooled(free)
    own, other, clipped = (pooled(layers * free) / (filled + 1e-9) for layers in (ours, theirs, is_clipped))
    darker = np.minimum(own, other)
    # Whole cells are left out for clipping. To leave out single pixels would favour the sharper image.
    is_sound = (filled > 0.25) & (darker > 0) & (clipped < MOST_CLIPPED)
    values = np.log(np.where(is_sound, own, 1) / np.where(is_sound, other, 1))
    if is_rgb:
        values[:, 1:] -= values[:, :1]
    # The ratio of two dark cells is mostly noise.
    usual = np.maximum(np.quantile(darker, 0.6, axis=0), 1e-20)
    if is_rgb:
        usual = usual[0]
    weights = is_sound * filled * np.minimum(darker / usual, 1) ** 2

    rows, columns = np.mgrid[overlap.window].astype(np.float32)
    places = pooled(np.dstack([columns, rows, overlap.places]) * free) / (filled + 1e-9)
    along = np.indices(size[::-1])[int(size[0] > size[1])].ravel()
    return Ratios(
        np.full(len(along), number),
        (2 * along >= max(size)).astype(int),
        (2 * places[:, :2] + 1) / overlap.own.valid.shape[::-1] - 1,
        (2 * places[:, 2:] + 1) / overlap.other.valid.shape[::-1] - 1,
        values,
        weights,
    )


def robust_weights(weights: Array, misses: Array) -> Array:
    """Under a Cauchy loss, so that what has moved counts as an outlier."""
    return weights / (1 + (misses / (3 * np.median(np.abs(misses)) + NOISE_FLOOR)) ** 2)


def confirmed_share(observed: Array, predicted: Array, weights: Array, least_explained: float) -> float:
    """How much of a correction to make, from 0 to 1, given what it predicted for values that it was not fitted to.

    It is the factor on the predictions that fits best, or 0 if even that explains too little of the values' variance.
    """
    agreement = weights @ (observed * predicted)
    power = weights @ predicted**2
    if not agreement > 0:
        return 0.0
    share = min(agreement / power, 1.0)
    explained = 2 * share * agreement - share**2 * power
    return float(share) if explained > least_explained * (weights @ observed**2) else 0.0
