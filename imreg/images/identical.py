"""Copies that equal the template in every sample, as a crop of a screenshot does."""

from collections.abc import Iterator

import numpy as np

from imreg.arrays import Array, affine, corners_of, project
from imreg.deadline import checkpoint
from imreg.images.pair import Pair

MOST_COMPARISONS = 300  # of whole places; a scene that needs more is all near-copies, and is left to correlation
WHOLE_PIXEL = 1e-9  # how near a matrix must be to a whole shift
NEARLY_WHOLE = 0.5  # pixels; the same for one that was refined
RIM = 3  # pixels


def is_identical(pair: Pair, matrix: Array) -> bool:
    """Whether the matrix is a shift by whole pixels that lays the template on an identical part of the scene."""
    shift = np.rint(matrix[:2, 2])
    if not _are_comparable(pair) or not np.abs(matrix - affine(1.0, shift)).max() < WHOLE_PIXEL or shift.min() < 0:
        return False
    return np.array_equal(pair.template.shown.samples, _window(pair, int(shift[0]), int(shift[1])))


def identical_share_of_rim(pair: Pair, matrix: Array) -> float:
    """Of the samples along the template's border, those that the scene repeats. 0 unless it is about a whole shift."""
    corners = corners_of(pair.template.shape)
    moves = project(matrix, corners) - corners
    shift = np.rint(moves.mean(axis=0))
    if not _are_comparable(pair) or not np.abs(moves - shift).max() < NEARLY_WHOLE or shift.min() < 0:
        return 0.0
    window = _window(pair, int(shift[0]), int(shift[1]))
    if window.shape != pair.template.shown.samples.shape:
        return 0.0
    is_rim = np.ones(pair.template.shape, bool)
    is_rim[RIM:-RIM, RIM:-RIM] = False
    return float(np.mean((pair.template.shown.samples == window)[is_rim]))


def identical_places(pair: Pair) -> Iterator[Array]:
    """The (x, y) of each identical copy that overlaps no earlier one, in reading order.

    This is successive elimination. The first candidate is compared whole, and a sample in which it differs then rules
    out every other candidate that differs there too.
    """
    if not _are_comparable(pair):
        return
    ours = np.atleast_3d(pair.template.shown.samples)
    theirs = np.atleast_3d(pair.scene.shown.samples)
    height, width = pair.template.shape
    tops, lefts = _first_candidates(pair, ours, theirs)
    for _ in range(MOST_COMPARISONS):
        if not len(tops):
            return
        checkpoint()
        differences = np.argwhere(ours != np.atleast_3d(_window(pair, lefts[0], tops[0])))
        if len(differences):
            row, column, band = differences[len(differences) // 2]
            remain = theirs[tops + row, lefts + column, band] == ours[row, column, band]
        else:
            yield np.array([lefts[0], tops[0]], float)
            remain = (np.abs(tops - tops[0]) >= height) | (np.abs(lefts - lefts[0]) >= width)
        tops, lefts = tops[remain], lefts[remain]


def _first_candidates(pair: Pair, ours: Array, theirs: Array) -> tuple[Array, Array]:
    """The rows and columns of the places that have the template's darkest and its brightest pixel, in one band."""
    rows, columns = np.subtract(pair.scene.shape, pair.template.shape) + 1
    is_candidate = np.ones((rows, columns), bool)
    for extreme in pair.template.grey.argmin(), pair.template.grey.argmax():
        row, column = np.unravel_index(extreme, pair.template.shape)
        is_candidate &= theirs[row : row + rows, column : column + columns, 0] == ours[row, column, 0]
    return np.divmod(np.flatnonzero(is_candidate), columns)


def _are_comparable(pair: Pair) -> bool:
    """Whether the template could be a crop of the scene, and all its samples count."""
    template, scene = pair.template, pair.scene
    has_same_bands = template.shown.samples.shape[2:] == scene.shown.samples.shape[2:]
    fits_within = pair.has_room and template.shape[0] <= scene.shape[0] and template.shape[1] <= scene.shape[1]
    return has_same_bands and fits_within and template.valid is None and scene.valid is None


def _window(pair: Pair, left: int, top: int) -> Array:
    height, width = pair.template.shape
    return pair.scene.shown.samples[top : top + height, left : left + width]
