"""The largest upright rectangle that every frame covers."""

from bisect import bisect_left
from collections.abc import Iterable

import cv2
import numpy as np

from imreg.arrays import Array, lengths
from imreg.errors import InputError
from imreg.images.resample import visible_outline
from imreg.results.alignment import Alignment
from imreg.results.warping import Window


def shared_window(alignments: Iterable[Alignment], shape: tuple[int, int], for_video: bool = False) -> Window:
    """The largest upright window of a reference of this `shape` that all the aligned frames cover.

    For a video it keeps the reference's proportions, so that it fills the same screen, and has even sides.
    """
    shared = np.ones(shape, np.uint8)
    for alignment in alignments:
        outline = visible_outline(alignment.image_extents[0].shape, np.linalg.inv(alignment.matrix), shape[::-1])
        shared &= _within(outline if alignment.bend is None else alignment.border, shape)
    window = _largest_alike(shared) if for_video else _largest(shared)
    if window is None:
        raise InputError("the frames have no part in common, so --crop would leave nothing; run again without it")
    return window


def _largest(shared: Array) -> Window | None:
    """The window of the greatest area within a convex mask."""
    lefts = shared.argmax(axis=1)
    rights = np.where(shared.any(axis=1), shared.shape[1] - shared[:, ::-1].argmax(axis=1), 0)
    best, most = None, 0
    for top in range(len(shared)):
        left, right = np.maximum.accumulate(lefts[top:]), np.minimum.accumulate(rights[top:])
        areas = (right - left) * np.arange(1, len(left) + 1)
        if areas[last := int(areas.argmax())] > most:
            best = Window(int(left[last]), top, int(right[last] - left[last]), last + 1)
            most = areas[last]
    return best


def _largest_alike(shared: Array) -> Window | None:
    """The largest window within a mask that has the mask's own proportions, as nearly as even sides allow."""
    sums = cv2.integral(shared)
    shorter = min(shared.shape)
    shapes = [[2 * round(half * side / shorter) for side in shared.shape] for half in range(1, shorter // 2 + 1)]

    def places(height: int, width: int) -> Array:
        """(n, 2) the top and the left of each window of this size that is wholly shared."""
        counts = sums[height:, width:] - sums[:-height, width:] - sums[height:, :-width] + sums[:-height, :-width]
        return np.argwhere(counts == height * width)

    fitting = bisect_left(shapes, True, key=lambda shape: not len(places(*shape)))
    if not fitting:
        return None
    height, width = shapes[fitting - 1]
    options = places(height, width)
    top, left = options[lengths(options - options.mean(axis=0)).argmin()].tolist()  # the most central
    return Window(left, top, width, height)


def _within(outline: Array, shape: tuple[int, int]) -> Array:
    """1 inside a polygon. Drawing rounds outwards by up to half a pixel, so the polygon is shrunk by as much."""
    mask = np.zeros(shape, np.uint8)
    if len(outline) > 2:
        inner = outline - 0.4 * np.sign(outline - outline.mean(axis=0))
        cv2.fillPoly(mask, [np.rint(inner * 16).astype(np.int32)], 1, shift=4)
    return mask
