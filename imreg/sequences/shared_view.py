"""The largest upright rectangle that every frame covers."""

from collections.abc import Iterable

import cv2
import numpy as np

from imreg.errors import InputError
from imreg.images.resample import visible_outline
from imreg.results.alignment import Alignment
from imreg.results.warping import Window


def shared_window(alignments: Iterable[Alignment], shape: tuple[int, int]) -> Window:
    """The largest upright window of a reference of this `shape` that all the aligned frames cover."""
    shared = np.ones(shape, np.uint8)
    for alignment in alignments:
        outline = visible_outline(alignment.image_extents[0].shape, np.linalg.inv(alignment.matrix), shape[::-1])
        shared &= _within(outline if alignment.bend is None else alignment.border, shape)
    lefts, rights = shared.argmax(axis=1), np.where(shared.any(axis=1), shape[1] - shared[:, ::-1].argmax(axis=1), 0)
    best, most = None, 0
    for top in range(shape[0]):
        left, right = np.maximum.accumulate(lefts[top:]), np.minimum.accumulate(rights[top:])
        areas = (right - left) * np.arange(1, len(left) + 1)
        if areas[last := int(areas.argmax())] > most:
            best, most = Window(int(left[last]), top, int(right[last] - left[last]), last + 1), areas[last]
    if best is None:
        raise InputError("the frames have no part in common, so --crop would leave nothing; run again without it")
    return best


def _within(outline: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """1 inside a polygon. Drawing rounds outwards by up to half a pixel, so the polygon is shrunk by as much."""
    mask = np.zeros(shape, np.uint8)
    if len(outline) > 2:
        inner = outline - 0.4 * np.sign(outline - outline.mean(axis=0))
        cv2.fillPoly(mask, [np.rint(inner * 16).astype(np.int32)], 1, shift=4)
    return mask
