"""Whether a symbol is all there in a drawing that was made with another pen, where intensities cannot be compared."""

import cv2
import numpy as np

from imreg.arrays import Array, lengths, project
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.keypoints.drawing import drawing
from imreg.refine.icp import LEAST_SCALE, is_symbol_in_drawing, stroke_tolerance
from imreg.verify.score import score

# As fractions of the symbol's strokes: how much may have no ink beneath it, and how much other ink may lie within it.
MOST_MISSING, MOST_SURPLUS = 0.04, 0.1
# If the amounts of ink are within this ratio, the intensities are compared instead, which shows smaller differences.
SAME_PEN = 1.3
SAME_SHADES = 0.9  # so they are if the score is this high


def stroke_difference(pair: Pair, fit: Fit) -> float | None:
    """The missing or surplus ink, whichever is worse, divided by its allowance.

    None if the pair is not a symbol in a line drawing, or if both were drawn with the same pen.
    """
    if not is_symbol_in_drawing(pair) or magnification(fit) < LEAST_SCALE:
        return None
    symbol, plan = pair.template.cached(drawing), pair.scene.cached(drawing)
    strokes = project(plan.to_working @ fit.matrix @ np.linalg.inv(symbol.to_working), symbol.centre_lines)
    size = float(lengths(np.ptp(strokes, axis=0)))
    zoom = magnification(fit) * plan.to_working[0, 0] / symbol.to_working[0, 0]
    if not size < 2 * sum(plan.ink.shape):
        return np.inf
    origin = np.floor(strokes.min(axis=0) - 0.1 * size).astype(int)
    ink = _window(plan.ink, origin, np.ceil(strokes.max(axis=0) + 0.1 * size).astype(int) + 1)
    drawn, blank = np.rint(strokes - origin).astype(np.int32), np.full(ink.shape, 255, np.uint8)
    blank[on_strokes := (drawn[:, 1], drawn[:, 0])] = 0
    from_ink, from_symbol = (cv2.distanceTransform(layer, cv2.DIST_L2, 3) for layer in (~ink, blank))
    tolerance, length, own_ink = stroke_tolerance(plan, size), len(drawn) * zoom, cv2.countNonZero(symbol.ink) * zoom**2
    missing, pen = float(np.mean(from_ink[on_strokes] > tolerance - plan.width / 2)), max(plan.width, own_ink / length)

    weight = np.count_nonzero(ink & (from_symbol <= tolerance + pen / 2)) / own_ink
    is_same_pen = (missing < MOST_MISSING and 1 / SAME_PEN < weight < SAME_PEN) or score(pair, fit) > SAME_SHADES
    solid = cv2.dilate(
        cv2.erode(ink, np.ones((2 * round(pen) + 1,) * 2, np.uint8)), np.ones((3 * round(pen) | 1,) * 2, np.uint8)
    )
    if is_same_pen and np.mean(solid[on_strokes] > 0) < MOST_MISSING:  # a wall hides the strokes that are sunk in it
        return None
    if not _faces_are_open(blank, from_ink, from_symbol, plan.width):
        return np.inf
    inside = cv2.fillConvexPoly(np.zeros_like(ink), cv2.convexHull(drawn), 255)
    surplus = np.count_nonzero(ink & inside & (from_symbol > tolerance + plan.width / 2)) / (length * plan.width)
    return max(missing / MOST_MISSING, surplus / MOST_SURPLUS)


def _faces_are_open(blank: Array, from_ink: Array, from_symbol: Array, width: float) -> bool:
    """Whether each sizeable region that the symbol's strokes enclose shows blank paper.

    Without this test a blot, or a symbol drawn too small, would pass, since it has ink under every stroke.
    """
    closed = cv2.erode(blank, np.ones((2, 2), np.uint8))  # strokes that were enlarged have gaps
    count, faces, sizes, _ = cv2.connectedComponentsWithStats(closed, connectivity=4)
    inner = np.setdiff1d(np.arange(1, count), [faces[0, 0]])
    # A thicker pen may fill a face that is smaller than these.
    for face in inner[sizes[inner, cv2.CC_STAT_AREA] > 0.03 * sizes[inner, cv2.CC_STAT_AREA].sum()]:
        room, paper = (float(distance[faces == face].max()) for distance in (from_symbol, from_ink))
        if paper < max(0.4 * width, 0.6 * (room - width)):
            return False
    return True


def _window(image: Array, low: Array, high: Array) -> Array:
    """The part from `low` to `high` (x, y), with zeros beyond the image."""
    window, start = np.zeros((high - low)[::-1], image.dtype), np.maximum(low, 0)
    part = image[start[1] : max(high[1], 0), start[0] : max(high[0], 0)]
    left, top = start - low
    window[top : top + part.shape[0], left : left + part.shape[1]] = part
    return window
