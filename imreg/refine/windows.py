"""NCC search: where each window of a warped template lies in the scene, from its correlation at every small shift.

All windows are correlated at once, a shift at a time. A window's scores are then read as a probability over the shifts,
whose mean and spread say where it lies and how surely: exactly at a corner, only across a wall, not at all in a blank.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, inverses
from imreg.images.fields import band_passed, orientations
from imreg.native.window_products import window_products
from imreg.refine.warped import WarpedPair

SIDE = 10  # pixels of a window; they do not overlap
SHARPNESS = 18.0  # the logarithm of the probability, for each unit of correlation
FAINT = 0.1  # a window with less than this fraction of a strong window's energy is ignored
POOLED = 2.0  # in windows; the sigma of the Gaussian with which neighbours' scores are pooled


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
        """Each window's shift and its precision matrix.

        With `pooled`, for windows that are too weak alone, scores are first summed over neighbours in the same half.
        """
        if not pooled:
            return _moments(self.scores, self.offsets)
        (columns, rows), halves = self.places.T, self.halves.astype(int)
        grid = np.zeros((2, rows.max() + 1, columns.max() + 1, len(self.offsets)), np.float32)
        present = np.zeros(grid.shape[:3], np.float32)
        grid[halves, rows, columns], present[halves, rows, columns] = self.scores, 1
        down, across = (_nearness(count) for count in present.shape[1:])
        votes = (across @ (down @ grid.swapaxes(1, 2)).swapaxes(1, 2))[halves, rows, columns]
        return _moments(votes / np.sqrt(down**2 @ present @ across**2)[halves, rows, columns, None], self.offsets)

    def rank(self, predicted: Array) -> Array:
        """For each window, the fraction of its shifts that correlate worse than the predicted one."""
        nearest = np.square(predicted[:, None] - self.offsets).sum(axis=2).argmin(axis=1)
        own = self.scores[np.arange(len(nearest)), nearest, None]
        return ((self.scores < own).sum(axis=1) + (self.scores <= own).sum(axis=1)) / (2 * len(self.offsets))


def correlated_windows(warped: WarpedPair, reach: int, polarity: float) -> Windows | None:
    """`polarity` is 1 if the intensities go together, -1 if they are opposed, and 0 if only their edges agree."""
    fixed, moving, valid = warped.template, warped.scene, warped.valid
    rows, columns = (side // SIDE for side in fixed.shape)
    if min(rows, columns) < 2:
        return None
    inner, height, width = cv2.erode(valid, np.ones((5, 5), np.uint8)), rows * SIDE, columns * SIDE
    ours = np.ascontiguousarray(_features(fixed, inner, abs(polarity))[:height, :width])
    theirs = cv2.copyMakeBorder(_features(moving, inner, polarity), *(reach,) * 4, cv2.BORDER_CONSTANT)
    energies = cv2.blur(np.einsum("yxb,yxb->yx", theirs, theirs), (SIDE, SIDE), anchor=(0, 0))
    offsets = np.argwhere(np.ones((2 * reach + 1,) * 2))[:, ::-1]
    own, shared = (
        window_products(ours, ours, SIDE, 0)[:, 0] / SIDE**2,
        window_products(ours, theirs, SIDE, reach) / SIDE**2,
    )
    other = np.stack([energies[y::SIDE, x::SIDE][:rows, :columns].ravel() for x, y in offsets], axis=1)
    floors = [np.float32(FAINT * np.quantile(energy, 0.9) + 1e-9) for energy in (own, other.mean(axis=1))]
    kept = (own > floors[0]) & (other.mean(axis=1) > floors[1])
    if np.count_nonzero(kept) < 8:
        return None
    scores = shared[kept] / np.sqrt((own[kept, None] + floors[0]) * (other[kept] + floors[1]))
    return Windows(np.argwhere(kept.reshape(rows, columns))[:, ::-1], scores, offsets - reach)


def _features(grey: Array, valid: Array, polarity: float) -> Array:
    """(h, w, 3): the edges, and the band-passed intensities."""
    field, detail = orientations(grey, valid), band_passed(grey, valid)
    return cv2.merge([field, detail * np.float32(polarity * field.std() * 2**0.5 / (detail.std() + 1e-9))])


def _nearness(count: int) -> Array:
    """The weights with which the windows of one row or column vote for each other."""
    steps = np.arange(count, dtype=np.float32)
    return np.exp(-np.square(np.minimum(np.abs(steps[:, None] - steps) / POOLED, 6)) / 2)


def _moments(scores: Array, offsets: Array) -> tuple[Array, Array]:
    """The mean and the precision of each window's distribution over the shifts.

    The precision that a uniform distribution over the search range would have is subtracted.
    """
    chances = np.exp(SHARPNESS * (scores - scores.max(axis=1, keepdims=True)))
    chances /= chances.sum(axis=1, keepdims=True)
    means = chances @ offsets
    squares = (chances @ (offsets[:, :, None] * offsets[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
    values, axes = np.linalg.eigh(inverses(squares - means[:, :, None] * means[:, None] + 0.2 * np.eye(2)))
    values = (values - 1 / (offsets[:, 0].var() + 0.2)).clip(1e-4) * scores.max(axis=1).clip(0.01)[:, None]
    return means, (axes * values[:, None]) @ axes.swapaxes(1, 2)
