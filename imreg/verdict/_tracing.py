"""Laying a symbol's strokes on a drawing's, and measuring what fails to meet."""

from bisect import bisect
from dataclasses import dataclass

import cv2
import numpy as np

from imreg._arrays import Array, determinants, jacobians, lengths, project, spread
from imreg.geometry._limits import magnification
from imreg.geometry._significance import surprise
from imreg.geometry._transforms import Fit, least_squares
from imreg.images._drawing import Drawing, drawing, is_line_drawing, is_symbol
from imreg.verdict._score import score
from imreg.verdict._terms import Measurement, Task

POINTS = 600  # along the symbol's strokes
STEPS = 12
SMALL_FACE = 0.03  # of the area of all faces; thicker strokes may fill a smaller one
LEAST_SCALE = 0.4  # in a smaller copy the strokes run together, and any thin box passes for it
# With the same pen the tones themselves can be compared, which shows smaller flaws. The ratio of ink tells, or where
# strokes are too faint to weigh, the score.
SAME_PEN, SAME_RENDERING = 1.3, 0.9
HAIRLINE = 50  # stroke widths along a symbol; with fewer it may as well be a label or an icon
MOST_MISSING, MOST_SURPLUS = 0.04, 0.1
SLACK = 0.5, 0.008  # how far a stroke may miss: in stroke widths, plus a share of the symbol's size


@dataclass(frozen=True)
class Tracing:
    """A symbol laid on a drawing.

    Attributes:
        missing: the share of the symbol's strokes with no ink beneath them.
        surplus: the length of other strokes, or the area of solid ink, inside the symbol, as a share of its own.
        sunk: the share of its strokes that lie at or in solid ink, such as a wall, which hides their tones.
        weight: the ink along the strokes, over what the symbol's own pen would leave at this scale.
        significance: of the strokes that met ink, against how much of the drawing around them is as near to some.
    """

    fit: Fit
    missing: float
    surplus: float
    sunk: float
    weight: float
    significance: float


def is_symbol_in_drawing(task: Task) -> bool:
    are_drawn = task.has_room and all(picture.cached(is_line_drawing) for picture in (task.template, task.scene))
    if not are_drawn or not task.template.cached(is_symbol):
        return False
    symbol = task.template.cached(drawing)
    return max(symbol.ink.shape) > HAIRLINE * max(symbol.width, 2)


def on_strokes(task: Task, start: Fit, model: str) -> Measurement | None:
    """Refine a symbol on its centre lines, and hold it to them. None if its strokes are too faint to trace.

    Where the tones can be compared, they are left to find its flaws.
    """
    plan = task.scene.cached(drawing)
    tracing = trace(task.template.cached(drawing), plan, start.matrix, model)
    if tracing is None or magnification(tracing.fit) < LEAST_SCALE:  # closest points can shrink a symbol into a blot
        return None
    is_traced = tracing.missing < MOST_MISSING
    is_alike = (is_traced and 1 / SAME_PEN < tracing.weight < SAME_PEN) or (
        tracing.missing < 0.6 and any(score(task, fit) > SAME_RENDERING for fit in (tracing.fit, start))
    )
    if is_alike and not is_traced:
        return None
    flaw = max(tracing.missing / MOST_MISSING, tracing.surplus / MOST_SURPLUS)
    is_comparable = is_alike and tracing.sunk < MOST_MISSING
    noise = plan.graph.noise or 0.0
    return Measurement(tracing.fit, tracing.significance, 1 - tracing.missing, noise, None if is_comparable else flaw)


def trace(symbol: Drawing, plan: Drawing, matrix: Array, model: str) -> Tracing | None:
    """Refine a transform by iterating closest points between the centre lines; None if it leaves the drawing."""
    from scipy.spatial import cKDTree

    working = plan.to_working @ matrix @ np.linalg.inv(symbol.to_working)
    ours = symbol.centre_lines[spread(len(symbol.centre_lines), POINTS)]
    outline = project(working, ours)
    size = float(lengths(np.ptp(outline, axis=0)))
    low, high = outline.min(axis=0) - 0.1 * size, outline.max(axis=0) + 0.1 * size
    band = plan.centre_lines[bisect(plan.centre_lines[:, 1], low[1]) : bisect(plan.centre_lines[:, 1], high[1])]
    theirs = band[(band[:, 0] >= low[0]) & (band[:, 0] <= high[0])]
    if len(theirs) < 10 or size > 2 * sum(plan.ink.shape):
        return None
    tree, slack = cKDTree(theirs), SLACK[0] * plan.width + SLACK[1] * size
    source = project(np.linalg.inv(symbol.to_working), ours)
    for _ in range(STEPS):
        distances, nearest = tree.query(project(plan.to_working @ matrix, source))
        image = project(np.linalg.inv(plan.to_working), theirs[nearest])
        matrix = least_squares(model, source, image, 1 / (1 + (distances / slack) ** 2))
    working = plan.to_working @ matrix @ np.linalg.inv(symbol.to_working)

    # Compare in a window of the drawing. Ink hides a stroke as well as shows it: symbols sink into walls.
    origin = np.floor(low).astype(int)
    ink = _window(plan.ink, origin, np.ceil(high).astype(int))
    drawn = np.rint(project(working, symbol.centre_lines) - origin).astype(np.int32)
    if drawn.min() < 0 or (drawn >= ink.shape[::-1]).any():
        return None
    blank = np.full(ink.shape, 255, np.uint8)
    blank[drawn[:, 1], drawn[:, 0]] = 0
    from_ink, from_symbol = (cv2.distanceTransform(layer, cv2.DIST_L2, 3) for layer in (~ink, blank))
    missing = float(np.mean(from_ink[drawn[:, 1], drawn[:, 0]] > slack - plan.width / 2))
    inside = cv2.fillConvexPoly(np.zeros_like(ink), cv2.convexHull(drawn), 255)
    stray = np.count_nonzero(ink & inside & (from_symbol > slack + plan.width / 2))
    if not _faces_are_open(blank, from_ink, from_symbol, plan.width):
        return None
    length = len(drawn) * abs(float(determinants(jacobians(working, ours[:1]))[0])) ** 0.5
    close = np.flatnonzero(distances < slack)
    close = close[np.unique(nearest[close], return_index=True)[1]]
    if len(close) < 8:
        return None
    pieces = round(length / slack)
    significance = surprise(round((1 - missing) * pieces), pieces, np.mean(from_ink <= slack - plan.width / 2))
    own = cv2.countNonZero(symbol.ink) * (length / len(drawn)) ** 2
    weight = int(np.count_nonzero(ink & (from_symbol <= slack + max(plan.width, own / length) / 2))) / own
    fit = Fit(matrix, source[close], image[close])
    pen = round(max(plan.width, own / length))
    solid = cv2.dilate(cv2.erode(ink, np.ones((2 * pen + 1,) * 2, np.uint8)), np.ones((3 * pen | 1,) * 2, np.uint8))
    sunk = float(np.mean(solid[drawn[:, 1], drawn[:, 0]] > 0))
    return Tracing(fit, missing, stray / (length * plan.width), sunk, weight, float(significance))


def _faces_are_open(blank: Array, from_ink: Array, from_symbol: Array, width: float) -> bool:
    """Whether each sizeable face of the symbol shows paper. A blot, or a symbol drawn too small, has every stroke."""
    closed = cv2.erode(blank, np.ones((2, 2), np.uint8))  # strokes that were enlarged have gaps
    count, faces, sizes, _ = cv2.connectedComponentsWithStats(closed, connectivity=4)
    inner = np.setdiff1d(np.arange(1, count), [faces[0, 0]])
    for face in inner[sizes[inner, cv2.CC_STAT_AREA] > SMALL_FACE * sizes[inner, cv2.CC_STAT_AREA].sum()]:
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
