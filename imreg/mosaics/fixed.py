"""What stays in one place of the frame while the view moves: a window's bars, a date stamp, a scale bar, or dust.

A few images are laid pixel on pixel. Edges that all of them have are fixed, and so is the plain ground around those
edges, as far as it is the same in all images and nearer to them than to anything that changes.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, spread
from imreg.files.rasters.raster import Raster, as_shown
from imreg.images.fields import slopes
from imreg.images.graphic import LEAST_PLAINNESS, plainness
from imreg.images.resample import resized
from imreg.images.tone import luminance

SAMPLED = 9  # the most images that are compared
AREA = 400**2  # pixels of a sketch
# These two are shares of the images' range of values.
FAINT = 0.02  # a gradient counts in full if it is well above this much a pixel
SAME = 0.02  # values that differ by less are unchanged, but for compression
WINDOW = 7, 7  # pixels in which edges are compared
DETAIL = 0.15  # the mean squared length of a window's normalised gradients, from which it has detail
# A window is fixed if the images' gradients correlate by AGREEING, and by CHANCE over their number besides.
AGREEING, CHANCE = 0.5, 0.6
# A row belongs to a bar if this share of it is fixed, or this share unchanged.
FIXED_ROW, UNCHANGED_ROW = 0.7, 0.98
# Bars frame what moves, so this share of the changes must lie between them. A list's rows may be as steady as a bar.
LEAST_BETWEEN_BARS = 0.75
# If more of the detail stays in place, it is the view that has not moved. But a list that has scrolled by whole rows
# differs in only a few words.
MOST_FIXED, MOST_FIXED_ON_SCREEN = 0.8, 0.97


class FixedPattern(NamedTuple):
    """The arrays have a sketch's size.

    Attributes:
        mask: all that is fixed.
        is_unchanged: the pixels whose values in all images are the same, whatever the reason.
        usual: the median brightness, from 0 to 1.
        bars: the thickness of any bar along the top, the right, the bottom and the left, in a sketch's pixels.
    """

    mask: Array
    is_unchanged: Array
    usual: Array
    bars: tuple[int, ...]


def sampled_from(shapes: dict[int, tuple[int, int]]) -> list[int]:
    """A few of the images that have the commonest shape. Only those share a frame."""
    if not shapes:
        return []
    usual = Counter(shapes.values()).most_common(1)[0][0]
    alike = np.array([image for image, shape in shapes.items() if shape == usual])
    return alike[spread(len(alike), SAMPLED)].tolist()


def sketch_of(raster: Raster) -> Array:
    """A small (h, w, bands) copy of an image in its own unit, in RGB or in grey."""
    shown = as_shown(raster)
    values = shown.samples[..., :3] if shown.colour == "rgb" else luminance(shown)
    if values.dtype != np.uint8:
        values = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
    scale = min((AREA / np.prod(values.shape[:2])) ** 0.5, 1.0)
    return np.atleast_3d(resized(np.ascontiguousarray(values), scale)[0])


def fixed_pattern(sketches: Sequence[Array]) -> FixedPattern | None:
    """None if nothing is fixed, or nearly everything."""
    if len(sketches) < 2:
        return None
    images = np.array([_layers(sketch) for sketch in sketches])
    low, high = np.quantile(images[:, 0, ::3, ::3], [0.001, 0.999])
    if not high > low:
        return None
    images[:, 0] -= low
    images /= np.float32(high - low)
    energy, agreement = _compared_edges(images)
    has_detail = energy > DETAIL
    edges = _without_specks(has_detail & (agreement > (AGREEING + CHANCE / len(images)) * energy))
    if not edges.any():
        return None
    is_drawing = plainness(cv2.convertScaleAbs(images[0, 0], alpha=255)) > LEAST_PLAINNESS
    if np.count_nonzero(edges) > (MOST_FIXED_ON_SCREEN if is_drawing else MOST_FIXED) * np.count_nonzero(has_detail):
        return None
    is_unchanged = np.ptp(images, axis=0).max(axis=0) < SAME
    changes = ~is_unchanged & ~edges
    mask = edges | (_distance_to(edges) < _distance_to(changes))
    bars = [_top_bar(*(np.rot90(layer, turns) for layer in (mask, edges, is_unchanged))) for turns in range(4)]
    top, right, bottom, left = bars
    between_bars = changes[top : changes.shape[0] - bottom, left : changes.shape[1] - right]
    if np.count_nonzero(between_bars) < LEAST_BETWEEN_BARS * np.count_nonzero(changes):
        bars = [0, 0, 0, 0]
    for turns, height in enumerate(bars):
        if height:
            np.rot90(mask, turns)[: height + 1] = True  # with the row that holds its edge
    return FixedPattern(mask, is_unchanged, np.median(images[:, 0], axis=0), tuple(bars))


def at_size(mask: Array, shape: tuple[int, ...]) -> Array:
    """A boolean mask of the frame at another size. A pixel is set if the mask covers any of it."""
    method = cv2.INTER_AREA if shape[0] < len(mask) else cv2.INTER_LINEAR
    return cv2.resize(mask * np.uint8(255), shape[1::-1], interpolation=method) > 0


def _layers(sketch: Array) -> Array:
    """The brightness, and red less blue: an orange date may be as bright as its ground."""
    bands = np.moveaxis(sketch, 2, 0).astype(np.float32)
    return np.array([bands.mean(axis=0), (bands[0] - bands[-1]) / 2])


def _compared_edges(images: Array) -> tuple[Array, Array]:
    """In each window, the mean product of an image's normalised gradients with its own, and with another image's."""
    count = len(images)
    total = np.zeros((2 * images.shape[1], *images.shape[2:]), np.float32)
    squares = np.zeros(images.shape[2:], np.float32)
    for image in images:
        gradients = np.array([slope for layer in image for slope in slopes(layer)])
        squared = np.square(gradients).sum(axis=0)
        usual = cv2.blur(squared, (3, 3)) + np.float32(FAINT**2)
        total += gradients / np.sqrt(usual)
        squares += squared / usual
    products = np.square(total).sum(axis=0) - squares  # over all ordered pairs of two images
    return cv2.blur(squares, WINDOW) / count, cv2.blur(products, WINDOW) / (count * (count - 1))


def _top_bar(mask: Array, edges: Array, is_unchanged: Array) -> int:
    """The number of rows in a bar along the top. A blank margin is none."""
    is_in_bar = (mask.mean(axis=1) > FIXED_ROW) | (is_unchanged.mean(axis=1) > UNCHANGED_ROW)
    height = int(np.argmin(is_in_bar))
    return height if edges[: height + 1].any() else 0


def _without_specks(mask: Array) -> Array:
    """Even one fixed point shows in a whole window, so a smaller patch is chance."""
    _, labels, statistics, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    return mask & (statistics[:, cv2.CC_STAT_AREA] >= np.prod(WINDOW))[labels]


def _distance_to(mask: Array) -> Array:
    return cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, 3)
