"""Where each window of one layer lies in another, from their correlation at every small shift.

All windows are correlated at once, a shift at a time. A window's scores are then read as a probability over the shifts,
whose mean and spread say where it lies and how surely: exactly at a corner, only across a wall, not at all in a blank.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg._arrays import Array, as_complex, inverses
from imreg.images._fields import channels, edge_field, levelled

SIDE = 10  # pixels of a window; they do not overlap
SHARPNESS = 18.0  # the logarithm of the probability, for each unit of correlation
TONES = 1.0  # weight of the tones beside the edges
FAINT = 0.1  # of a strong window's energy; one with less says nothing
DIRECTIONS = 12
POOLED = 2.0  # windows; the reach of those that vote together


class Matches(NamedTuple):
    """For each window that has detail in both layers, its correlation at each of the (shifts, 2) `offsets`.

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
        """The colours of a chessboard."""
        return self.places.sum(axis=1) % 2 > 0

    def shifts(self, pooled: bool) -> tuple[Array, Array]:
        """Each window's shift and its precision. Where single ones say too little, those of one half vote together."""
        if not pooled:
            return _moments(self.scores, self.offsets)
        (columns, rows), halves = self.places.T, self.halves.astype(int)
        grid = np.zeros((2, rows.max() + 1, columns.max() + 1, len(self.offsets)), np.float32)
        present = np.zeros(grid.shape[:3], np.float32)
        grid[halves, rows, columns], present[halves, rows, columns] = self.scores, 1
        down, across = (_nearness(count) for count in present.shape[1:])
        votes = (across @ (down @ grid.swapaxes(1, 2)).swapaxes(1, 2))[halves, rows, columns]
        return _moments(votes / np.sqrt(down**2 @ present @ across**2)[halves, rows, columns, None], self.offsets)

    def standing(self, predicted: Array) -> Array:
        """From 0 to 1: the share of its other shifts that each window's predicted one beats."""
        nearest = np.square(predicted[:, None] - self.offsets).sum(axis=2).argmin(axis=1)
        own = self.scores[np.arange(len(nearest)), nearest, None]
        return ((self.scores < own).sum(axis=1) + (self.scores <= own).sum(axis=1)) / (2 * len(self.offsets))

    def weakest(self, predicted: Array) -> float:
        """The mean standing among the shifts in one direction from the predicted, for the direction where it is least.

        Two pages of text agree across their lines, and not along them.
        """
        nearest = np.square(predicted[:, None] - self.offsets).sum(axis=2).argmin(axis=1)
        beats = np.sign(self.scores[np.arange(len(nearest)), nearest, None] - self.scores)
        steps = as_complex(self.offsets) - as_complex(self.offsets[nearest])[:, None]
        ways = np.exp(1j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
        along = ((np.abs((steps / way).imag) < 0.55) & (np.abs(steps) > 1.5) for way in ways)
        return min(0.5 + 0.5 * float(beats[chosen].mean()) for chosen in along)


def matches(fixed: Array, moving: Array, valid: Array, reach: int, polarity: float) -> Matches | None:
    """`polarity` is 1 if the layers' tones go together, -1 if they are opposed, and 0 if only their edges agree."""
    rows, columns = (side // SIDE for side in fixed.shape)
    if min(rows, columns) < 2:
        return None
    inner, height, width = cv2.erode(valid, np.ones((5, 5), np.uint8)), rows * SIDE, columns * SIDE
    ours = np.ascontiguousarray(_features(fixed, inner, abs(polarity))[:height, :width])
    theirs = cv2.copyMakeBorder(_features(moving, inner, polarity), *(reach,) * 4, cv2.BORDER_CONSTANT)
    energies = cv2.blur(cv2.transform(theirs * theirs, np.ones((1, 3))), (SIDE, SIDE), anchor=(0, 0))
    offsets = np.argwhere(np.ones((2 * reach + 1,) * 2))[:, ::-1]

    def in_windows(other: Array) -> Array:
        products = cv2.multiply(ours, other).reshape(rows, SIDE, -1).sum(axis=1)
        return products.reshape(rows * columns, -1).sum(axis=1) / SIDE**2

    own = in_windows(ours)
    shared = np.stack([in_windows(theirs[y : y + height, x : x + width]) for x, y in offsets], axis=1)
    other = np.stack([energies[y::SIDE, x::SIDE][:rows, :columns].ravel() for x, y in offsets], axis=1)
    floors = [np.float32(FAINT * np.quantile(energy, 0.9) + 1e-9) for energy in (own, other.mean(axis=1))]
    kept = (own > floors[0]) & (other.mean(axis=1) > floors[1])
    if np.count_nonzero(kept) < 8:
        return None
    scores = shared[kept] / np.sqrt((own[kept, None] + floors[0]) * (other[kept] + floors[1]))
    return Matches(np.argwhere(kept.reshape(rows, columns))[:, ::-1], scores, offsets - reach)


def detail(grey: Array, valid: Array) -> Array:
    """The band-passed tones, each part with about the same say."""
    values = grey.astype(np.float32)
    return levelled((cv2.GaussianBlur(values, (0, 0), 0.8) - cv2.GaussianBlur(values, (0, 0), 3)) * (valid > 0))


def edges(grey: Array, valid: Array) -> Array:
    """(h, w, 2): the edges' orientation without their sign, less that of their surroundings."""
    field = cv2.GaussianBlur(channels(edge_field(grey, valid)), (0, 0), 0.8)
    return field - cv2.blur(field, (15, 15)) * (valid > 0)[..., None]


def _features(grey: Array, valid: Array, polarity: float) -> Array:
    """(h, w, 3): the edges, and the band-passed tones."""
    field, tones = edges(grey, valid), detail(grey, valid)
    return cv2.merge([field, tones * np.float32(polarity * TONES * field.std() * 2**0.5 / (tones.std() + 1e-9))])


def _nearness(count: int) -> Array:
    """The weights with which the windows of one row or column vote for each other."""
    steps = np.arange(count, dtype=np.float32)
    return np.exp(-np.square(np.minimum(np.abs(steps[:, None] - steps) / POOLED, 6)) / 2)


def _moments(scores: Array, offsets: Array) -> tuple[Array, Array]:
    """The shifts and their precisions, less what the limits of the search alone would give."""
    chances = np.exp(SHARPNESS * (scores - scores.max(axis=1, keepdims=True)))
    chances /= chances.sum(axis=1, keepdims=True)
    means = chances @ offsets
    squares = (chances @ (offsets[:, :, None] * offsets[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
    values, axes = np.linalg.eigh(inverses(squares - means[:, :, None] * means[:, None] + 0.2 * np.eye(2)))
    values = (values - 1 / (offsets[:, 0].var() + 0.2)).clip(1e-4) * scores.max(axis=1).clip(0.01)[:, None]
    return means, (axes * values[:, None]) @ axes.swapaxes(1, 2)
