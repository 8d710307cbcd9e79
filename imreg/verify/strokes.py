"""Whether a symbol is all there in a drawing that was made with another pen, where intensities cannot be compared."""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, lengths, project
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.keypoints.drawing import drawing
from imreg.refine.icp import LEAST_SCALE, is_symbol_in_drawing, stroke_tolerance
from imreg.verify.score import score

MOST_MISSING = 0.04  # the fraction of the symbol's strokes that may have no ink beneath it
MOST_SURPLUS = 0.1  # how much other ink may lie within the symbol, as a fraction of its strokes
# If the amounts of ink are within this ratio, the intensities are compared instead, which shows smaller differences.
SAME_PEN = 1.3
SAME_SHADES = 0.9  # so they are if the score is this high
MOST_SIZE = 2  # times the drawing's width plus its height; a larger symbol cannot be in it
MARGIN = 0.1  # of the symbol's size; the drawing is read this far around it
LEAST_FACE = 0.03  # of the area that a symbol encloses; a thicker pen may fill a smaller face
# An open face has a point that is clear of ink by these fractions: of the pen's width, and of the room that the face
# leaves beside a stroke.
CLEAR_OF_PEN = 0.4
CLEAR_OF_ROOM = 0.6


class _Overlay(NamedTuple):
    """The symbol's strokes laid over the part of the drawing that is around them.

    Attributes:
        points: (n, 2) the pixels of the strokes' centre lines.
        ink: 255 where the drawing has ink.
        blank: 0 on the centre lines, and 255 elsewhere.
        from_ink, from_symbol: each pixel's distance from the ink, and from the centre lines.
    """

    points: Array
    ink: Array
    blank: Array
    from_ink: Array
    from_symbol: Array

    def share_on(self, mask: Array) -> float:
        """The fraction of the strokes that lies where `mask` is set."""
        return np.count_nonzero(mask[self.points[:, 1], self.points[:, 0]]) / len(self.points)


def stroke_difference(pair: Pair, fit: Fit) -> float | None:
    """The missing or surplus ink, whichever is worse, divided by its allowance.

    None if the pair is not a symbol in a line drawing, or if both were drawn with the same pen.
    """
    if not is_symbol_in_drawing(pair) or magnification(fit) < LEAST_SCALE:
        return None
    symbol = pair.template.cached(drawing)
    plan = pair.scene.cached(drawing)
    strokes = project(plan.to_working @ fit.matrix @ np.linalg.inv(symbol.to_working), symbol.centre_lines)
    size = float(lengths(np.ptp(strokes, axis=0)))
    if not size < MOST_SIZE * sum(plan.ink.shape):
        return np.inf
    overlay = _overlay(plan.ink, strokes, MARGIN * size)
    tolerance = stroke_tolerance(plan, size)
    missing = overlay.share_on(overlay.from_ink > tolerance - plan.width / 2)

    zoom = magnification(fit) * plan.to_working[0, 0] / symbol.to_working[0, 0]
    length = len(strokes) * zoom
    own_ink = cv2.countNonZero(symbol.ink) * zoom**2
    pen = max(plan.width, own_ink / length)
    ink_ratio = np.count_nonzero(overlay.ink & (overlay.from_symbol <= tolerance + pen / 2)) / own_ink
    has_as_much_ink = missing < MOST_MISSING and 1 / SAME_PEN < ink_ratio < SAME_PEN
    is_same_pen = has_as_much_ink or score(pair, fit) > SAME_SHADES
    if is_same_pen and overlay.share_on(_solid(overlay.ink, pen)) < MOST_MISSING:  # a wall hides the strokes in it
        return None

    if not _faces_are_open(overlay, plan.width):
        return np.inf
    inside = cv2.fillConvexPoly(np.zeros_like(overlay.ink), cv2.convexHull(overlay.points), 255)
    is_off_strokes = overlay.from_symbol > tolerance + plan.width / 2
    surplus = np.count_nonzero(overlay.ink & inside & is_off_strokes) / (length * plan.width)
    return max(missing / MOST_MISSING, surplus / MOST_SURPLUS)


def _overlay(all_ink: Array, strokes: Array, margin: float) -> _Overlay:
    low = np.floor(strokes.min(axis=0) - margin).astype(int)
    high = np.ceil(strokes.max(axis=0) + margin).astype(int) + 1
    ink = _window(all_ink, low, high)
    points = np.rint(strokes - low).astype(np.int32)
    blank = np.full(ink.shape, 255, np.uint8)
    blank[points[:, 1], points[:, 0]] = 0
    from_ink = cv2.distanceTransform(~ink, cv2.DIST_L2, cv2.DIST_MASK_3)
    from_symbol = cv2.distanceTransform(blank, cv2.DIST_L2, cv2.DIST_MASK_3)
    return _Overlay(points, ink, blank, from_ink, from_symbol)


def _solid(ink: Array, pen: float) -> Array:
    """The ink that is more than two pens thick, such as a wall's, and half a pen around it."""
    thickness = 2 * round(pen) + 1
    with_fringe = 3 * round(pen) | 1  # odd, so that it has a centre
    core = cv2.erode(ink, np.ones((thickness, thickness), np.uint8))
    return cv2.dilate(core, np.ones((with_fringe, with_fringe), np.uint8))


def _faces_are_open(overlay: _Overlay, pen: float) -> bool:
    """Whether each sizeable region that the symbol's strokes enclose shows blank paper.

    Without this test a blot, or a symbol drawn too small, would pass, since it has ink under every stroke.
    """
    closed = cv2.erode(overlay.blank, np.ones((2, 2), np.uint8))  # strokes that were enlarged have gaps
    count, faces, statistics, _ = cv2.connectedComponentsWithStats(closed, connectivity=4)
    outside = faces[0, 0]
    inner = np.setdiff1d(np.arange(1, count), [outside])
    areas = statistics[inner, cv2.CC_STAT_AREA]
    for face in inner[areas > LEAST_FACE * areas.sum()]:
        is_in_face = faces == face
        room = float(overlay.from_symbol[is_in_face].max())
        clearance = float(overlay.from_ink[is_in_face].max())
        if clearance < max(CLEAR_OF_PEN * pen, CLEAR_OF_ROOM * (room - pen)):
            return False
    return True


def _window(image: Array, low: Array, high: Array) -> Array:
    """The part from `low` to `high` (x, y), with zeros beyond the image."""
    window = np.zeros((high - low)[::-1], image.dtype)
    start = np.maximum(low, 0)
    part = image[start[1] : max(high[1], 0), start[0] : max(high[0], 0)]
    left, top = start - low
    window[top : top + part.shape[0], left : left + part.shape[1]] = part
    return window
