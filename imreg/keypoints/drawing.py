"""Line drawings: recognising one, and the graph of its junctions and segments."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import cv2
import numpy as np

from imreg.arrays import Array, as_complex, lengths, project
from imreg.graphs.graph import Graph, adjacency_of
from imreg.images.picture import Picture, opacity
from imreg.images.resample import resized

# Recognising a drawing.
SAMPLE_PIXELS = 40_000
LEAST_SIDE = 24  # pixels
MID_GREYS = 64, 192  # the levels between these are neither ink nor paper
MOST_MID_GREY = 0.12  # of the pixels; in a drawing they are only the edges of strokes
MOST_INK = 0.45  # of the pixels; ink is the rarer shade
WIDEST_STROKE = 0.04  # of the longer side
INK_CONTRAST = 95  # grey levels by which ink differs from white or black paper; under half, since thin strokes are pale
SAMPLE_LINES = 150  # rows or columns along which strokes are measured, on the shorter side
WIDTH_QUANTILE = 0.35  # of the runs of ink, which are longer than the width wherever they cross a stroke aslant

# Its working size.
WORKING_WIDTH = 3.5  # pixels; a drawing is shrunk until its strokes are no wider
LEAST_WIDTH = 1.5  # pixels that a stroke is taken to have there
MAX_AREA = 12e6  # pixels
SHRUNKEN_INK = 110  # of 255; a pixel with more ink is ink. It is under half, so that thin strokes do not break.
MARGIN = 4  # pixels around it, so that strokes along the image's edge are thinned like any other

# Tracing it. Lengths are in stroke widths.
SOLID = 2.6  # thicker ink is a filled shape, such as a wall, and counts by its outline
SPUR = 1.5  # a shorter stroke with a free end comes from thinning
SHORTEST_DART = 3  # a shorter one has no reliable direction
NODE_NOISE = 0.6
CORNER = np.radians(28)  # a stroke that turns this sharply has a node there
CORNER_REACH = 1.7  # to either side of a point, over which its turn is measured
LEAST_CORNER_REACH = 4  # pixels
ARC_RATIO = 0.65  # of the turn over twice that reach; an arc makes half of it over the reach, and a corner all
MAX_SEGMENTS = 30_000

# Recognising a symbol.
SYMBOL_PARTS = 20
SYMBOL_SEGMENTS = 300
SYMBOL_LENGTH = 50  # stroke widths at least; with bolder strokes it is a label or an icon
HAIRLINE = 2  # pixels; a thinner stroke counts as this wide in that test


@dataclass(frozen=True)
class Drawing:
    """A line drawing at its working size.

    Attributes:
        to_working: from the image's coordinates to working ones, which all fields but `graph` use.
        ink: 255 for ink.
        centre_lines: (n, 2) the pixels of the thinned strokes, row by row.
        distance: each pixel's distance to the nearest centre line.
        darts: (n, 2) the end nodes of each path of one or two segments, listed in both directions.
    """

    to_working: Array
    width: float
    ink: Array
    centre_lines: Array
    distance: Array
    graph: Graph
    darts: Array


def is_line_drawing(picture: Picture) -> bool:
    """Whether the picture is bilevel, with the rarer shade in thin strokes."""
    sample = _grey(picture, step=max(1, int((picture.area / SAMPLE_PIXELS) ** 0.5)))
    mid_grey = np.mean((sample > MID_GREYS[0]) & (sample < MID_GREYS[1]))
    if mid_grey > MOST_MID_GREY or min(picture.shape) < LEAST_SIDE:
        return False
    ink = _ink(picture)
    share = cv2.countNonZero(ink) / ink.size
    return bool(mid_grey < share < MOST_INK) and _width(ink) < WIDEST_STROKE * max(ink.shape)


def may_be_symbol(picture: Picture) -> bool:
    """The part of `is_symbol` that needs no tracing, and so is quick."""
    if not picture.cached(is_line_drawing):
        return False
    ink = _ink(picture)
    if cv2.connectedComponents(ink)[0] > SYMBOL_PARTS:
        return False
    scale, width = _working_size(picture, ink)
    length = round(scale * max(ink.shape)) + 2 * MARGIN
    return length > SYMBOL_LENGTH * max(width, HAIRLINE)


def is_symbol(picture: Picture) -> bool:
    """Whether the picture is a line drawing of a few parts, and not a page of text or a whole plan."""
    if not picture.cached(may_be_symbol):
        return False
    traced = picture.cached(drawing)
    return len(traced.darts) > 0 and len(traced.graph.edges) <= SYMBOL_SEGMENTS


def drawing(picture: Picture) -> Drawing:
    full = _ink(picture)
    scale, width = _working_size(picture, full)
    small, to_working = resized(full, scale)
    ink = cv2.compare(small, SHRUNKEN_INK, cv2.CMP_GT)
    ink = cv2.copyMakeBorder(ink, MARGIN, MARGIN, MARGIN, MARGIN, cv2.BORDER_CONSTANT)
    to_working[:2, 2] += MARGIN

    thinned = _thinned(ink, width)
    centre_lines = np.argwhere(thinned)[:, ::-1].astype(float)
    distance = cv2.distanceTransform((~thinned).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    positions, edges = trace(thinned, width, _corners)
    positions = project(np.linalg.inv(to_working), positions)
    graph = Graph(len(positions), edges, positions=positions, noise=NODE_NOISE * width / scale)
    darts = _darts(graph)
    is_long = lengths(positions[darts[:, 0]] - positions[darts[:, 1]]) > SHORTEST_DART * width / scale
    return Drawing(to_working, width, ink, centre_lines, distance, graph, darts[is_long])


def _working_size(picture: Picture, ink: Array) -> tuple[float, float]:
    """The scale at which a drawing is traced, and the width of its strokes there."""
    width = _width(ink)
    scale = min(WORKING_WIDTH / width, picture.scale_for(MAX_AREA))
    return scale, max(width * scale, LEAST_WIDTH)


def _thinned(ink: Array, width: float) -> Array:
    """The centre lines of the strokes, and of the outlines of filled shapes."""
    from skimage.morphology import skeletonize

    solid = cv2.morphologyEx(ink, cv2.MORPH_OPEN, _disc(SOLID * width))
    filling = cv2.erode(solid, _disc(2 * width))
    return skeletonize((ink & ~filling) > 0)


def _darts(graph: Graph) -> Array:
    adjacency = adjacency_of(graph)
    first, second = adjacency.shingles(most=4)
    paths = np.vstack([graph.edges, np.column_stack([adjacency.nodes[first], adjacency.nodes[second]])])
    return np.unique(np.vstack([paths, paths[:, ::-1]]), axis=0)


def _grey(picture: Picture, step: int = 1) -> Array:
    """The grey image; or, for strokes of one colour on a transparent ground, their coverage."""
    if picture.valid is not None or picture.cover is not None:
        alpha = opacity(replace(picture.shown, samples=picture.shown.samples[::step, ::step]))
        if alpha is not None and alpha.mean() < MOST_INK:
            return cv2.convertScaleAbs(1 - alpha, alpha=255)
    return picture.grey[::step, ::step]


def _ink(picture: Picture) -> Array:
    grey = _grey(picture)
    is_paper_light = np.mean(grey[::3, ::3] > 127) > 0.5
    if is_paper_light:
        return cv2.compare(grey, 255 - INK_CONTRAST, cv2.CMP_LT)
    return cv2.compare(grey, INK_CONTRAST, cv2.CMP_GT)


def _width(ink: Array) -> float:
    """The usual width of a stroke: a low quantile of the runs of ink along rows and columns."""
    step = max(1, min(ink.shape) // SAMPLE_LINES)
    runs = []
    for lines in ink[::step], ink[:, ::step].T:
        changes = np.flatnonzero(np.diff(lines > 0, axis=1, prepend=False, append=False))
        runs.append(changes[1::2] - changes[::2])
    widths = np.concatenate(runs)
    return float(np.quantile(widths, WIDTH_QUANTILE)) if len(widths) else 1.0


def _disc(diameter: float) -> Array:
    odd_side = int(diameter) | 1
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (odd_side, odd_side))


def trace(thinned: Array, width: float, corners_of: Callable[[Array, float, bool], Array]) -> tuple[Array, Array]:
    """The junctions, ends and corners of thinned strokes, and the segments between them."""
    lines = thinned.astype(np.uint8)
    neighbours = cv2.boxFilter(lines, -1, (3, 3), normalize=False) - lines
    crossings = (thinned & (neighbours > 2)).astype(np.uint8)
    junction_count, junctions, _, centres = cv2.connectedComponentsWithStats(cv2.dilate(crossings, _disc(width)))
    touching = cv2.dilate(junctions.astype(np.float32), np.ones((3, 3), np.uint8))
    positions = list(centres)

    def new_node(point: Array) -> int:
        positions.append(point)
        return len(positions) - 1

    def end_node(point: Array) -> int:
        """The junction that a stroke's end touches, or else a node of its own."""
        x, y = point
        return int(touching[y, x]) or new_node(point)

    edges: list[tuple[int, int]] = []
    for path, is_loop in _paths(lines & (junctions == 0)):
        corners = [new_node(point) for point in corners_of(path, width, is_loop)]
        chain = corners + corners[:1] if is_loop else [end_node(path[0]), *corners, end_node(path[-1])]
        is_spur = len(path) < SPUR * width and any(node >= junction_count for node in chain)
        if not is_spur:
            edges.extend((start, end) for start, end in pairwise(chain) if start != end)
        if len(edges) > MAX_SEGMENTS:
            break
    used, renumbered = np.unique(np.sort(np.array(edges, dtype=int).reshape(-1, 2)), return_inverse=True)
    return np.array(positions, dtype=float)[used], np.unique(renumbered.reshape(-1, 2), axis=0)


def _paths(lines: Array) -> Iterator[tuple[Array, bool]]:
    """Each unbranched stroke's pixels in order, and whether it closes on itself."""
    contours, tree = cv2.findContours(lines, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    for index, contour in enumerate(contours):
        _, _, hole, parent = tree[0, index]
        if hole >= 0:
            yield contour[:, 0], True
        elif parent < 0:
            yield _one_side(contour[:, 0]), False


def _one_side(contour: Array) -> Array:
    """An open stroke from end to end. Its contour runs along both its sides, and turns back at each end."""
    ends = np.flatnonzero((np.roll(contour, 1, axis=0) == np.roll(contour, -1, axis=0)).all(axis=1))
    start = ends[0] if len(ends) else 0
    return np.roll(contour, -start, axis=0)[: len(contour) // 2 + 1]


def _corners(path: Array, width: float, is_loop: bool) -> Array:
    """The points where a path turns sharply, and more sharply than an arc would."""
    reach = max(LEAST_CORNER_REACH, round(CORNER_REACH * width))
    if len(path) <= 2 * reach + 2:
        return path[:0]
    points = as_complex(path)
    past_the_ends: Literal["wrap", "clip"] = "wrap" if is_loop else "clip"

    def turning(step: int) -> Array:
        index = np.arange(len(points))
        before = np.take(points, index - step, mode=past_the_ends)
        after = np.take(points, index + step, mode=past_the_ends)
        return np.abs(np.angle((after - points) * np.conj(points - before)))

    near = turning(reach)
    far = turning(2 * reach)
    sharpness = np.where((near > CORNER) & (near > ARC_RATIO * far), near + far, 0)
    if not is_loop:
        sharpness[: reach - 1] = 0
        sharpness[1 - reach :] = 0
    found = []
    while sharpness.any():
        sharpest = int(sharpness.argmax())
        found.append(sharpest)
        np.put(sharpness, sharpest + np.arange(-reach, reach + 1), 0, mode=past_the_ends)
    return path[sorted(found)]
