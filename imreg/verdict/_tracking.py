"""Two ways to measure what shift is left between the layers of an overlay, window by window."""

from dataclasses import dataclass

import cv2
import numpy as np

from imreg._arrays import Array, lengths, quantile
from imreg._threads import both
from imreg.images._fields import (
    cell_maxima,
    channels,
    corner_strength,
    correlations,
    edge_field,
    equally_sharp,
    local_contrast,
    power_of,
    spectrum_of,
    windows,
)
from imreg.verdict._overlay import Overlay

CORNERS = 210  # windows that Lucas-Kanade follows
CORNER_RADIUS = 8  # pixels
LEAST_CORRELATION = 0.6  # of a followed window with its partner
PATCHES = 110  # windows searched across sensors
PATCH_RADIUS = 14  # pixels
LEAST_EDGES = 0.02  # standard deviation of the edge field in a window that is worth searching for
WORTH_A_THREAD = 40_000  # pixels
FAINT = 0.01  # a corner this much weaker than the strong ones is flat ground, and tests nothing


@dataclass(frozen=True)
class Tracks:
    """Windows of the fixed layer and where they lie in the moving one.

    Attributes:
        tried: how many windows were looked for, found or not.
        independence: the share of them that would remain if none overlapped.
        tolerance: the distance, in the overlay's pixels, within which a track agrees with a transform.
        chance: the probability that a window of unrelated images is found and agrees.
    """

    fixed: Array
    moving: Array
    tried: int
    independence: float
    tolerance: float
    chance: float


def follow(fixed: Array, moving: Array, points: Array, guesses: Array, radius: int, levels: int) -> tuple[Array, Array]:
    """The ends of `lucas_kanade`, and the correlation of the windows at the two ends of each track."""
    if not len(points):
        return np.empty((0, 2)), np.empty(0)
    ends, is_found = lucas_kanade(fixed, moving, points, guesses, radius, levels)
    return ends, correlations(windows(fixed, points, radius), windows(moving, ends, radius)) * is_found


def lucas_kanade(
    fixed: Array, moving: Array, points: Array, guesses: Array, radius: int, levels: int
) -> tuple[Array, Array]:
    """From `points` of one image to near `guesses` in another: the ends, and which of them were found."""
    if not len(points):
        return np.empty((0, 2)), np.empty(0, bool)
    ends, status, _ = cv2.calcOpticalFlowPyrLK(
        fixed,
        moving,
        points.astype(np.float32),
        guesses.astype(np.float32),
        winSize=(2 * radius, 2 * radius),  # an even side suits OpenCV's vector code
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.01),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return ends.reshape(-1, 2).astype(np.float64), status.ravel() > 0


def spread_corners(grey: Array, allowed: Array, count: int, least_cell: int, faint: float = FAINT) -> tuple[Array, int]:
    """About `count` corners, one to each cell of a grid over the allowed pixels, and the cells' side."""
    step = 2 if grey.size > 40_000 else 1  # corners only place the windows, so half the resolution will do
    strength = corner_strength(cv2.pyrDown(grey) if step == 2 else grey)
    allowed = allowed[::step, ::step]
    strength[allowed == 0] = 0
    cell = max(round((np.count_nonzero(allowed) / count) ** 0.5), least_cell // step)
    points, values = cell_maxima(strength, cell)
    if len(values):
        strong = values > faint * quantile(values, 0.9)
        if strong.mean() < 0.5 and cell * step > 1.5 * least_cell:  # detail fills a small part: look closer there
            floor, cell = values[strong].min(), max(round(cell * strong.mean() ** 0.5), least_cell // step)
            points, values = cell_maxima(strength, cell)
            strong = values >= floor
        points = points[strong]
    return points * float(step), cell * step


def track_intensities(layers: Overlay) -> Tracks:
    """For images from one kind of sensor: exact, quick, and good for shifts of a few pixels."""
    radius = CORNER_RADIUS if min(layers.fixed.shape) > 64 else CORNER_RADIUS // 2 + 1
    fixed, moving = map(local_contrast, equally_sharp(layers.fixed, layers.moving, layers.valid))
    points, cell = spread_corners(layers.fixed, layers.interior(radius), CORNERS, radius)
    ends, similarity = follow(fixed, moving, points, points, radius, levels=1)
    found = (similarity > LEAST_CORRELATION) & (lengths(ends - points) < 2 * radius)
    independence = min(1.0, (cell / (2 * radius)) ** 2)
    return Tracks(points[found], ends[found], len(points), independence, tolerance=1.2, chance=0.03)


def track_edges(layers: Overlay, reach: int) -> Tracks:
    """For images from different sensors: search within `reach` pixels for each window's pattern of edges."""
    inner = layers.interior(2)

    def field(layer: Array) -> Array:
        edges = cv2.GaussianBlur(channels(edge_field(layer, inner)), (0, 0), 1.0)
        return cv2.copyMakeBorder(edges, *(PATCH_RADIUS + reach,) * 4, cv2.BORDER_CONSTANT)

    fixed, moving = both(lambda: field(layers.fixed), lambda: field(layers.moving), inner.size > WORTH_A_THREAD)
    allowed = layers.interior(PATCH_RADIUS // 2 + 2)
    cell = max(round((np.count_nonzero(allowed) / PATCHES) ** 0.5), PATCH_RADIUS)
    points = np.argwhere(allowed[cell // 2 :: cell, cell // 2 :: cell])[:, ::-1] * cell + cell // 2
    side = 2 * PATCH_RADIUS + 1
    patches, arounds = _squares(fixed, points + reach, side), _squares(moving, points, side + 2 * reach)
    has_edges = np.minimum(_deviations(patches), _deviations(arounds)) >= LEAST_EDGES
    points, patches, arounds = points[has_edges], patches[has_edges], arounds[has_edges]
    energy, products = both(
        lambda: _energy(moving, side), lambda: _products(arounds, patches), inner.size > WORTH_A_THREAD
    )
    scores = products / np.sqrt(_squares(energy, points, 2 * reach + 1).clip(1e-3))
    peaks, is_inner = _highest(scores)
    tolerance = 1.5
    chance = np.pi * tolerance**2 / (2 * reach + 1) ** 2
    independence = min(1.0, (cell / (1.3 * PATCH_RADIUS)) ** 2)
    starts = points[is_inner].astype(float)
    return Tracks(starts, starts + peaks[is_inner] - reach, len(points), independence, tolerance, chance)


def _squares(image: Array, corners: Array, side: int) -> Array:
    """The squares whose top left pixels are the (n, 2) corners."""
    squares = [image[y : y + side, x : x + side] for x, y in corners.tolist()]
    return np.array(squares, image.dtype).reshape(len(corners), side, side, *image.shape[2:])


def _deviations(stack: Array) -> Array:
    return np.array([cv2.meanStdDev(image.reshape(len(image), -1))[1].item() for image in stack])


def _energy(field: Array, side: int) -> Array:
    """Of the square whose top left is each pixel, about its mean."""
    sums, squares = (
        cv2.boxFilter(a, -1, (side, side), anchor=(0, 0), normalize=False) for a in (field, power_of(field))
    )
    return squares - power_of(sums) / side**2


def _products(arounds: Array, patches: Array) -> Array:
    """Each two-channel patch, less its mean, slid over its surroundings. The channels go as one complex number."""
    side, count = patches.shape[1], arounds.shape[1] - patches.shape[1] + 1
    products, padded = (
        np.empty((len(patches), count, count), np.float32),
        np.zeros_like(arounds, shape=arounds.shape[1:]),
    )
    for around, patch, product in zip(arounds, patches, products, strict=True):
        padded[:side, :side] = cv2.subtract(patch, cv2.mean(patch))
        spectrum = cv2.mulSpectrums(spectrum_of(around), spectrum_of(padded), 0, conjB=True)
        product[...] = cv2.idft(spectrum)[:count, :count, 0]
    return products


def _highest(scores: Array) -> tuple[Array, Array]:
    """Each square's highest sub-pixel (x, y); and whether it is off the rim, beyond which the true peak may lie."""
    side, each = scores.shape[1], np.arange(len(scores))
    places = np.array(np.divmod(scores.reshape(-1, side * side).argmax(axis=1), side))
    y, x = inner = places.clip(1, side - 2)
    across = _vertex(*(scores[each, y, x + step] for step in (-1, 0, 1)))
    down = _vertex(*(scores[each, y + step, x] for step in (-1, 0, 1)))
    return np.column_stack([x + across, y + down]), (inner == places).all(axis=0)


def _vertex(before: Array, at: Array, after: Array) -> Array:
    return (before - after) / (2 * (before - 2 * at + after).clip(max=-1e-12))
