"""NCC search: where each window of a warped template lies in the scene, from its correlation at every small shift.

All windows are correlated at once, a shift at a time. A window's scores are then read as a probability over the shifts,
whose mean and spread say where it lies and how surely: exactly at a corner, only across a wall, not at all in a blank.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imreg.arrays import Array, quantile
from imreg.images.fields import band_passed, orientations
from imreg.native.window_products import window_products
from imreg.refine.warped import WarpedPair
from imreg.threads import both, product

SIDE = 10  # pixels of a window; they do not overlap
LEAST_WINDOWS = 8
SHARPNESS = 18.0  # the logarithm of the probability, for each unit of correlation
FAINT = 0.1  # a window with less than this fraction of a strong window's energy is ignored
STRONG = 0.9  # the quantile of the windows' energies that stands for a strong one
POOLED = 2.0  # in windows; the sigma of the Gaussian with which neighbours' scores are pooled
ROUNDING_VARIANCE = 0.2  # pixels squared; even one sure shift is known only to the whole pixel
LEAST_PRECISION = 1e-4  # these two floors keep every window's precision matrix positive
LEAST_SCORE = 0.01
TWO_THREADS = 200**2  # pixels; from this area on, each image is worth a thread


class Windows(NamedTuple):
    """For each window that has detail in both images, its correlation at each of the (shifts, 2) `offsets`.

    Attributes:
        places: (n, 2) its column and row.
    """

    places: Array
    scores: Array
    offsets: Array

    @property
    def centres(self) -> Array:
        return (self.places + 0.5) * SIDE - 0.5

    @property
    def halves(self) -> Array:
        """Which of two halves each window belongs to. They alternate like the colours of a chessboard."""
        return self.places.sum(axis=1) % 2 > 0

    def shifts(self, pooled: bool) -> tuple[Array, Array]:
        """Each window's shift and its precision matrix. `pooled` is for windows that are too weak alone."""
        return _moments(self._pooled_scores() if pooled else self.scores, self.offsets)

    def rank(self, predicted: Array) -> Array:
        """For each window, the fraction of its shifts that correlate worse than the predicted one; a tie is half."""
        reach = int(self.offsets.max())
        x, y = (np.rint(np.nan_to_num(predicted).clip(-reach, reach)).astype(int) + reach).T
        own = self.scores[np.arange(len(x)), y * (2 * reach + 1) + x, None]
        return ((self.scores < own).sum(axis=1) + (self.scores <= own).sum(axis=1)) / (2 * len(self.offsets))

    def _pooled_scores(self) -> Array:
        """The scores summed over neighbours in the same half, and scaled so that their noise stays the same."""
        columns, rows = self.places.T
        cells = self.halves.astype(int), rows, columns
        grid = np.zeros((2, rows.max() + 1, columns.max() + 1, len(self.offsets)), np.float32)
        grid[cells] = self.scores
        is_present = np.zeros(grid.shape[:3], np.float32)
        is_present[cells] = 1
        down, across = map(_nearness, is_present.shape[1:])
        sums = across @ (down @ grid.swapaxes(1, 2)).swapaxes(1, 2)
        norms = np.sqrt(down**2 @ is_present @ across**2)
        return sums[cells] / norms[cells][:, None]


def correlated_windows(warped: WarpedPair, reach: int, polarity: float) -> Windows | None:
    """`polarity` is 1 if the intensities go together, -1 if they are opposed, and 0 if only their edges agree."""
    columns, rows = (side // SIDE for side in warped.size)
    if min(rows, columns) < 2:
        return None
    inner = cv2.erode(warped.valid, np.ones((5, 5), np.uint8))  # the gradients reach two pixels
    ours, theirs = both(
        lambda: _features(warped.template, inner, abs(polarity)),
        lambda: _features(warped.scene, inner, polarity),
        at_once=inner.size > TWO_THREADS,
    )
    ours = np.ascontiguousarray(ours[: rows * SIDE, : columns * SIDE])
    theirs = cv2.copyMakeBorder(theirs, reach, reach, reach, reach, cv2.BORDER_CONSTANT)
    span = 2 * reach + 1
    offsets = np.argwhere(np.ones((span, span)))[:, ::-1]

    shared = window_products(ours, theirs, SIDE, reach) / SIDE**2
    our_energy = window_products(ours, ours, SIDE, 0) / SIDE**2
    energies = cv2.blur(cv2.transform(theirs * theirs, np.ones((1, theirs.shape[2]))), (SIDE, SIDE), anchor=(0, 0))
    their_energy = sliding_window_view(energies, (span, span))[::SIDE, ::SIDE][:rows, :columns].reshape(shared.shape)

    our_floor, is_ours_clear = _above_faint(our_energy)
    their_floor, is_theirs_clear = _above_faint(their_energy)
    kept = is_ours_clear & is_theirs_clear
    if np.count_nonzero(kept) < LEAST_WINDOWS:
        return None
    scores = shared[kept] / np.sqrt((our_energy[kept] + our_floor) * (their_energy[kept] + their_floor))
    return Windows(np.argwhere(kept.reshape(rows, columns))[:, ::-1], scores, offsets - reach)


def _features(grey: Array, valid: Array, polarity: float) -> Array:
    """(h, w, bands): the edges; and unless the polarity is 0, the band-passed intensities with as much energy."""
    field = orientations(grey, valid)
    if not polarity:
        return field
    detail = band_passed(grey, valid)
    return cv2.merge([field, detail * np.float32(polarity * field.std() * 2**0.5 / (detail.std() + 1e-9))])


def _above_faint(energies: Array) -> tuple[np.float32, Array]:
    """The energy of a faint window, and which windows exceed it on average over their (windows, shifts) energies."""
    means = energies.mean(axis=1)
    floor = np.float32(FAINT * quantile(means, STRONG) + 1e-9)
    return floor, means > floor


def _nearness(count: int) -> Array:
    """The weights with which the windows of one row or column vote for each other."""
    steps = np.arange(count, dtype=np.float32)
    sigmas = np.minimum(np.abs(steps[:, None] - steps) / POOLED, 6)  # further ones would be slow, subnormal numbers
    return np.exp(-np.square(sigmas) / 2)


def _moments(scores: Array, offsets: Array) -> tuple[Array, Array]:
    """The mean and the precision of each window's distribution over the shifts.

    The precision that a uniform distribution over the search range would have is subtracted, and the rest is weighted
    by the window's best score.
    """
    best = scores.max(axis=1)
    chances = np.exp(np.float32(SHARPNESS) * (scores - best[:, None]))
    x, y = offsets.T
    sums = product(chances, np.array([np.ones_like(x), x, y, x * x, y * y, x * y], np.float32).T).T.astype(float)
    mean_x, mean_y, xx, yy, xy = sums[1:] / sums[0]
    xx -= mean_x**2
    yy -= mean_y**2
    xy -= mean_x * mean_y

    def precision_at(variance: Array) -> Array:
        beyond_uniform = 1 / (variance + ROUNDING_VARIANCE) - 1 / (x.var() + ROUNDING_VARIANCE)
        return beyond_uniform.clip(LEAST_PRECISION) * best.clip(LEAST_SCORE)

    # The covariance's eigenvalues are its mean diagonal plus and minus a spread. The precision has the same axes.
    spread = np.hypot((xx - yy) / 2, xy) + 1e-9
    wide = precision_at((xx + yy) / 2 + spread)
    narrow = precision_at((xx + yy) / 2 - spread)
    axes = np.column_stack([(xx - yy) / 2, xy, xy, (yy - xx) / 2]) / spread[:, None]
    precisions = np.outer((wide + narrow) / 2, [1, 0, 0, 1]) + axes * ((wide - narrow) / 2)[:, None]
    return np.column_stack([mean_x, mean_y]), precisions.reshape(-1, 2, 2)
