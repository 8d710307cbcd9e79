"""Lowe's scale space, and the blobs in it: the extrema of its differences of Gaussians.

All octaves lie side by side in one image, so that each step is one call to OpenCV however many there are.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.images.resample import remapped
from imreg.threads import product

BLUR, OWN_BLUR = 1.1, 0.55  # the blur, in pixels, of an octave's first layer and of the image that it is made from
LAYERS = 3  # layers searched in each octave
KERNEL_REACH = 2.7  # standard deviations
PADDING = 6  # mirrored pixels around each octave
RIM = 4  # the width of an octave's border, in its pixels, in which no blob is sought
MOST_ELONGATION = 10.0  # the largest ratio of principal curvatures; beyond it a blob is an edge, and poorly localised
RESERVE = 4  # peaks that are examined at a time, for each blob that is wanted


class Blobs(NamedTuple):
    """Blobs with (n, 2) positions and (n,) standard deviations in their octave's pixels, and their nearest layers."""

    places: Array
    sizes: Array
    octaves: Array
    layers: Array

    def take(self, rows: Array | slice) -> "Blobs":
        return Blobs(*(field[rows] for field in self))


class ScaleSpace:
    """The Gaussian scale space of an 8-bit image. Blobs are sought only where `allowed` is not zero."""

    def __init__(self, grey: Array, allowed: Array | None = None):
        octaves = [grey.astype(np.float32)]
        while min(octaves[-1].shape) > 6 * RIM:
            octaves.append(cv2.pyrDown(octaves[-1]))
        self._extents = np.array([octave.shape[::-1] for octave in octaves])
        corners = _side_by_side(self._extents + 2 * PADDING)
        width, height = (corners + self._extents + 2 * PADDING).max(axis=0)
        sheet, self._octave_at = np.zeros((height, width), np.float32), np.full((height, width), -1, np.int8)
        for index, (octave, (left, top)) in enumerate(zip(octaves, corners, strict=True)):
            window = np.s_[top : top + len(octave) + 2 * PADDING, left : left + octave.shape[1] + 2 * PADDING]
            cv2.copyMakeBorder(octave, *(PADDING,) * 4, cv2.BORDER_REFLECT_101, sheet[window])
            inner = self._octave_at[window][PADDING + RIM : -PADDING - RIM, PADDING + RIM : -PADDING - RIM]
            inner[...] = index
            if allowed is not None:
                inner[allowed[:: 2**index, :: 2**index][RIM:-RIM, RIM:-RIM] == 0] = -1
        self._origins, self._stack = corners + PADDING, _blurred(sheet)

    def blobs(self, limit: int, least: float) -> Blobs:
        """The `limit` strongest blobs whose difference of Gaussians exceeds `least` grey levels, strongest first."""
        parts, count = [(np.empty(0, int), np.empty((3, 0)), np.empty(0))], 0
        peaks, step = self._peaks(0.8 * least), RESERVE * max(limit, 16)
        for start in range(0, len(peaks), step):  # a few strong edges can hold more peaks than all the blobs do
            parts.append(self._tops(np.sort(peaks[start : start + step])))
            if (count := count + int(np.count_nonzero(parts[-1][2] > least))) >= limit:
                break
        peaks, shifts, heights = (np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
        best = np.argsort(-heights, kind="stable")[: min(limit, count)]
        (layers, rows, columns), shifts = np.unravel_index(peaks[best], self._stack.shape), shifts[:, best]
        octaves = self._octave_at[rows, columns].astype(int)
        places = np.column_stack([columns + shifts[2], rows + shifts[1]]) - self._origins[octaves]
        return Blobs(places, BLUR * 2 ** ((layers + shifts[0]) / LAYERS), octaves, layers)

    def patches(self, blobs: Blobs, turns: Array, grid: Array) -> Array:
        """(n, samples) intensities on a grid of complex points, scaled by each blob's size and rotated by its `turns`.

        They come from the next finer layer, since sampling and taking differences blur them again.
        """
        axes, places = blobs.sizes * np.exp(1j * turns), blobs.places
        points = np.array([grid.real, grid.imag, np.ones(len(grid))], np.float32)
        lows = self._origins[blobs.octaves] + np.outer(blobs.layers - 1, (0, self._stack.shape[1]))
        maps = []
        for axis, factors in enumerate(((axes.real, -axes.imag), (axes.imag, axes.real))):
            low, high = (np.float32(ends[:, axis, None]) for ends in (lows, lows + self._extents[blobs.octaves] - 1))
            at = product(np.column_stack([*factors, (lows + places)[:, axis]]).astype(np.float32), points)
            maps.append(np.minimum(np.maximum(at, low, out=at), high, out=at))
        return remapped(self._stack.reshape(-1, self._stack.shape[2]), maps[0], maps[1])

    def _tops(self, peaks: Array) -> tuple[Array, Array, Array]:
        """The peaks that are extrema among all 26 neighbours, with their offsets and heights from `_vertices`."""
        _, height, width = self._stack.shape
        steps = np.ravel_multi_index(np.indices((4, 3, 3)), self._stack.shape) - (height + 1) * width - 1
        cubes = np.diff(self._stack.ravel()[steps[..., None] + peaks], axis=0)
        cubes *= np.sign(cubes[1, 1, 1])
        is_highest = cubes[1, 1, 1] >= cubes.max(axis=(0, 1, 2))
        return peaks[is_highest], *_vertices(cubes[..., is_highest])

    def _peaks(self, least: float) -> Array:
        """Flat indices of each layer's local maxima that also exceed the layers below and above, the highest first."""
        area, found = self._octave_at.size, []
        strength, highest = np.empty((2, *self._octave_at.shape), np.float32)
        for layer in range(1, LAYERS + 1):
            cv2.absdiff(self._stack[layer + 1], self._stack[layer], strength)
            cv2.dilate(strength, None, highest)
            at = np.flatnonzero((strength >= highest) & (strength > least))
            found.append(at[self._octave_at.ravel()[at] >= 0] + layer * area)
        peaks = np.concatenate(found)
        below, own, above = np.abs(np.diff(self._stack.ravel()[peaks + area * np.arange(-1, 3)[:, None]], axis=0))
        rows = np.flatnonzero((own > below) & (own >= above))
        return peaks[rows[np.argsort(-own[rows])]]


def _side_by_side(extents: Array) -> Array:
    """The top left corners of boxes packed into one image: the first on the left, the others in a column beside it."""
    tops = np.cumsum(extents[1:, 1]) - extents[1:, 1]
    return np.array([(0, 0), *((extents[0, 0], top) for top in tops)])


def _blurred(sheet: Array) -> Array:
    """(layers, h, w), each blurred from the one before."""
    blurs = np.append(OWN_BLUR, BLUR * 2 ** (np.arange(LAYERS + 3) / LAYERS))
    stack = np.empty((LAYERS + 3, *sheet.shape), np.float32)
    for source, layer, blur in zip([sheet, *stack], stack, np.sqrt(np.diff(blurs**2)), strict=False):
        side = 2 * round(KERNEL_REACH * blur) + 1
        cv2.GaussianBlur(source, (side, side), blur, layer)
    return stack


def _vertices(cubes: Array) -> tuple[Array, Array]:
    """Refine peaks to sub-pixel accuracy from the (3, 3, 3, n) values around them.

    Returns the (3, n) offsets in layer, y and x, and the heights, which are 0 for a rejected peak. The scale is fitted
    first, and then the position at that scale, since one quadratic for all three would let each bias the other.
    """
    slope, bend = (cubes[2] - cubes[0]) / 2, cubes[2] + cubes[0] - 2 * cubes[1]
    up = -slope[1, 1] / np.minimum(bend[1, 1], -1e-9)
    square = (cubes[1] + up * (slope + up / 2 * bend)).astype(np.float64)
    own, x, y = square[1, 1], (square[1, 2] - square[1, 0]) / 2, (square[2, 1] - square[0, 1]) / 2
    xx, yy = square[1, 2] + square[1, 0] - 2 * own, square[2, 1] + square[0, 1] - 2 * own
    xy = (square[2, 2] + square[0, 0] - square[0, 2] - square[2, 0]) / 4
    area = np.maximum(xx * yy - xy * xy, 1e-12)
    shifts = np.array([up, (xy * x - xx * y) / area, (xy * y - yy * x) / area])
    is_round = (xx + yy) ** 2 < (MOST_ELONGATION + 2 + 1 / MOST_ELONGATION) * area
    is_sound = is_round & (np.abs(shifts).max(axis=0) < 1.5)
    return shifts, np.where(is_sound, own + (y * shifts[1] + x * shifts[2]) / 2, 0)
