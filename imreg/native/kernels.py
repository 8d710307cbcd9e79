"""The functions of `kernels.c`, each beside a twin that gives the same result and is the oracle of its test."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from imreg.arrays import Array

DIRECTIONS, TOLERANCE, LANES = 16, 55, 64  # as in kernels.c; the angular tolerance is in 256ths of a turn
FULL_VOTE, MOST_POSES = 5, 256


@cache
def library() -> ctypes.CDLL | None:
    """The compiled library; None if it was not built when imreg was installed, or was built for another machine."""
    try:
        return ctypes.CDLL(str(Path(__file__).with_name("kernels.bin")))
    except OSError:
        return None


def best_poses(angles: Array, strengths: Array, points: Array) -> tuple[Array, Array]:
    """At each pixel, the highest score of any pose of a template, and which pose that is.

    Each point of a pose votes by how near the image's gradient there is to its own direction, from 0 to `FULL_VOTE`,
    and by no more than that gradient's strength. The score is the sum of the votes.

    Args:
        angles: (h, w) bytes, the gradients' directions in 256ths of a turn.
        strengths: (h, w) bytes, the gradients' strengths from 0 to `FULL_VOTE`.
        points: (poses, count, 3) each point's x and y offset from the pixel, and its direction in 16ths of a turn.
            There may be at most 256 poses of 51 points.
    """
    (height, width), (reach_x, reach_y) = angles.shape, np.abs(points[..., :2]).max(axis=(0, 1)).tolist()
    margins = reach_y, reach_y, reach_x, reach_x + 2 * LANES
    padded = [cv2.copyMakeBorder(image, *margins, cv2.BORDER_CONSTANT) for image in (angles, strengths)]
    scores, winners = np.zeros((2, height, width), np.uint8)
    if (compiled := library()) is None:
        _best_poses(padded[0], padded[1], points + np.array([reach_x, reach_y, 0]), scores, winners)
    else:
        points = np.ascontiguousarray(points, np.int32)
        _call(compiled.best_poses, *padded, height, width, reach_y, reach_x, points, *points.shape[:2], scores, winners)
    return scores, winners


def _best_poses(angles: Array, strengths: Array, points: Array, scores: Array, winners: Array) -> None:
    apart = np.abs((np.arange(256) - 256 // DIRECTIONS * np.arange(DIRECTIONS)[:, None] + 128) % 256 - 128)
    votes = ((TOLERANCE - apart).clip(0) >> 3).astype(np.uint8)
    responses, (height, width) = [cv2.min(cv2.LUT(angles, table), strengths) for table in votes], scores.shape
    for pose, own in enumerate(points.tolist()):
        total = np.zeros_like(scores)
        for x, y, direction in own:
            total += responses[direction][y : y + height, x : x + width]
        winners[total > scores] = pose
        np.maximum(scores, total, out=scores)


def normalised_fields(across: Array, down: Array, mask: Array, floor: float) -> tuple[Array, Array]:
    """The two (h, w, 2) fields of `images._fields.gradient_fields`, from (h, w) float32 gradients in x and y."""
    if (compiled := library()) is None:
        return _normalised_fields(across, down, mask, floor)
    planes, (doubled, plain) = np.empty((5, *mask.shape), np.float32), np.empty((2, *mask.shape, 2), np.float32)
    images = (np.ascontiguousarray(image, np.float32) for image in (across, down, mask))
    _call(compiled.normalised_fields, *images, *mask.shape, np.array([floor], np.float32), planes, doubled, plain)
    return doubled, plain


def _normalised_fields(across: Array, down: Array, mask: Array, floor: float) -> tuple[Array, Array]:
    near, wide, squares = (7, 7), (21, 21), (across * across, down * down)
    energy = squares[0] + squares[1]
    gain = 1 / cv2.sqrt(energy + cv2.blur(energy, near) + np.float32(floor))
    doubling, weight = gain / (cv2.sqrt(energy) + np.float32(1e-6)), mask / (cv2.blur(mask, wide) + np.float32(1e-3))
    parts = (squares[0] - squares[1]) * doubling, 2 * across * down * doubling, across * gain, down * gain
    centred = [part - cv2.blur(part, wide) * weight for part in parts]
    return cv2.merge(centred[:2]), cv2.merge(centred[2:])


def window_products(ours: Array, theirs: Array, side: int, reach: int) -> Array:
    """(windows, shifts): the inner product of each square of `ours` with `theirs`, at every shift up to `reach`.

    Both are (h, w, bands) float32. The squares fill `ours`, and `theirs` has a margin of at least `reach` all round.
    """
    rows, columns, span = len(ours) // side, ours.shape[1] // side, 2 * reach + 1
    if (compiled := library()) is None:
        shifted = (theirs[y : y + len(ours), x : x + ours.shape[1]] for y, x in np.ndindex(span, span))
        sums = (cv2.multiply(ours, other).reshape(rows, side, -1).sum(axis=1) for other in shifted)
        return np.stack([total.reshape(rows * columns, -1).sum(axis=1) for total in sums], axis=1)
    products, images = np.empty((rows * columns, span**2), np.float32), map(np.ascontiguousarray, (ours, theirs))
    _call(compiled.window_products, *images, rows, columns, side, ours.shape[2], reach, theirs.shape[1], products)
    return products


def _call(function: Callable[..., int], *arguments: Array | int) -> None:
    """Call a C function, releasing the GIL. The arrays must be contiguous."""
    if not function(*(ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else int(a) for a in arguments)):
        raise MemoryError
