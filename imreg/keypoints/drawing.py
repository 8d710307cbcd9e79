"""Line drawings: recognising one, and the graph of its junctions and segments."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np

from imreg.arrays import (
    Array,
    as_complex,
    lengths,
    project,
)
from imreg.graphs.graph import Graph, adjacency_of
from imreg.images.picture import Picture, opacity
from imreg.images.resample import resized

WORKING_WIDTH = 3.5  # pixels; a drawing is shrunk until its strokes are no wider
MAX_AREA = 12e6  # the most pixels that a drawing may have at its working size
SOLID = 2.6  # stroke widths; thicker ink is a filled shape, such as a wall, and counts by its outline
CORNER = np.radians(28)  # a stroke that turns this sharply has a node there
MAX_SEGMENTS = 30_000
SYMBOL_PARTS, SYMBOL_SEGMENTS = 20, 300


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
    step = max(1, int((picture.area / 40_000) ** 0.5))
    sample = _grey(picture, step)
    mid_grey = np.mean((sample > 64) & (sample < 192))
    if mid_grey > 0.12 or min(picture.shape) < 24:
        return False
    ink = _ink(picture)
    share = cv2.countNonZero(ink) / ink.size
    return 0 < share < 0.45 and mid_grey < share and _width(ink) < 0.04 * max(ink.shape)


def drawing(picture: Picture) -> Drawing:
    from skimage.morphology import skeletonize

    full = _ink(picture)
    width = _width(full)
    scale = min(WORKING_WIDTH / width, picture.scale_for(MAX_AREA))
    small, to_working = resized(full, scale)
    margin = 4  # so that strokes along the image's edge are thinned like any other
    ink = cv2.copyMakeBorder(cv2.compare(small, 110, cv2.CMP_GT), *(margin,) * 4, cv2.BORDER_CONSTANT)
    to_working[:2, 2] += margin
    width = max(width * scale, 1.5)
    solid = cv2.morphologyEx(ink, cv2.MORPH_OPEN, _disc(SOLID * width))
    thinned = skeletonize(ink & ~cv2.erode(solid, _disc(2 * width)) > 0)
    positions, edges = trace(thinned, width, _corners)
    distance = cv2.distanceTransform((~thinned).astype(np.uint8), cv2.DIST_L2, 5)
    positions = project(np.linalg.inv(to_working), positions)
    graph = Graph(len(positions), edges, positions=positions, noise=0.6 * width / scale)
    adjacency = adjacency_of(graph)
    first, second = adjacency.shingles(most=4)
    runs = np.vstack([edges, np.column_stack([adjacency.nodes[first], adjacency.nodes[second]])])
    darts = np.unique(np.vstack([runs, runs[:, ::-1]]), axis=0)
    darts = darts[lengths(positions[darts[:, 0]] - positions[darts[:, 1]]) > 3 * width / scale]
    return Drawing(to_working, width, ink, np.argwhere(thinned)[:, ::-1].astype(float), distance, graph, darts)


def is_symbol(picture: Picture) -> bool:
    """Whether the picture is a line drawing of a few parts, and not a page of text or a whole plan."""
    if not picture.cached(is_line_drawing) or cv2.connectedComponents(_ink(picture))[0] > SYMBOL_PARTS:
        return False
    traced = picture.cached(drawing)
    is_hairline = max(traced.ink.shape) > 50 * max(traced.width, 2)  # with bolder strokes it is a label or an icon
    return is_hairline and len(traced.darts) > 0 and len(traced.graph.edges) <= SYMBOL_SEGMENTS


def _grey(picture: Picture, step: int = 1) -> Array:
    """The grey image; or, for strokes of one colour on a transparent ground, their coverage."""
    shown = picture.shown
    alpha = (
        None
        if picture.valid is None and picture.cover is None
        else opacity(replace(shown, samples=shown.samples[::step, ::step]))
    )
    if alpha is not None and alpha.mean() < 0.45:
        return cv2.convertScaleAbs(1 - alpha, alpha=255)
    return picture.grey[::step, ::step]


def _ink(picture: Picture) -> Array:
    grey = _grey(picture)
    is_light = np.mean(grey[::3, ::3] > 127) > 0.5
    return cv2.compare(grey, 160 if is_light else 95, cv2.CMP_LT if is_light else cv2.CMP_GT)


def _width(ink: Array) -> float:
    """The usual width of a stroke: a low quantile of the runs of ink along rows and columns."""
    step, runs = max(1, min(ink.shape) // 150), []
    for lines in ink[::step], ink[:, ::step].T:
        changes = np.flatnonzero(np.diff(lines > 0, axis=1, prepend=False, append=False))
        runs.append(changes[1::2] - changes[::2])
    widths = np.concatenate(runs)
    return float(np.quantile(widths, 0.35)) if len(widths) else 1.0


def _disc(diameter: float) -> Array:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (int(diameter) | 1,) * 2)


def trace(thinned: Array, width: float, corners_of: Callable[[Array, float, bool], Array]) -> tuple[Array, Array]:
    """The junctions, ends and corners of thinned strokes, and the segments between them."""
    lines = thinned.astype(np.uint8)
    crossings = (cv2.boxFilter(lines, -1, (3, 3), normalize=False) > 3) & thinned
    count, junctions, _, centres = cv2.connectedComponentsWithStats(
        cv2.dilate(crossings.astype(np.uint8), _disc(width))
    )
    touching = cv2.dilate(junctions.astype(np.float32), np.ones((3, 3), np.uint8))
    positions, edges = list(centres), []

    def node_at(point: Array, is_end: bool) -> int:
        junction = int(touching[point[1], point[0]]) if is_end else 0
        if not junction:
            positions.append(point)
        return junction or len(positions) - 1

    for path, is_loop in _paths(lines & (junctions == 0)):
        corners = [node_at(point, False) for point in corners_of(path, width, is_loop)]
        chain = corners + corners[:1] if is_loop else [node_at(path[0], True), *corners, node_at(path[-1], True)]
        is_spur = len(path) < 1.5 * width and max(chain, default=0) >= count
        edges += [] if is_spur else [ends for ends in pairwise(chain) if ends[0] != ends[1]]
        if len(edges) > MAX_SEGMENTS:
            break
    used, edges_renumbered = np.unique(np.sort(np.array(edges, dtype=int).reshape(-1, 2)), return_inverse=True)
    return np.array(positions, dtype=float)[used], np.unique(edges_renumbered.reshape(-1, 2), axis=0)


def _paths(lines: Array) -> Iterator[tuple[Array, bool]]:
    """Each unbranched stroke's pixels in order, and whether it closes on itself."""
    contours, tree = cv2.findContours(lines, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    for index, contour in enumerate(contours):
        path, (_, _, hole, parent) = contour[:, 0], tree[0, index]
        if hole >= 0:
            yield path, True
        elif parent < 0:  # the contour runs along both sides of an open stroke, so keep one half of it
            ends = np.flatnonzero((np.roll(path, 1, axis=0) == np.roll(path, -1, axis=0)).all(axis=1))
            yield np.roll(path, -ends[0] if len(ends) else 0, axis=0)[: len(path) // 2 + 1], False


def _corners(path: Array, width: float, is_loop: bool) -> Array:
    """The points where a path turns sharply, and more sharply than an arc would."""
    reach = max(4, round(1.7 * width))
    if len(path) <= 2 * reach + 2:
        return path[:0]
    points = as_complex(path)

    def turning(step: int) -> Array:
        index = np.arange(len(points))
        before, after = (np.take(points, index + way, mode="wrap" if is_loop else "clip") for way in (-step, step))
        return np.abs(np.angle((after - points) * np.conj(points - before)))

    near, far = turning(reach), turning(2 * reach)
    sharpness = np.where((near > CORNER) & (near > 0.65 * far), near + far, 0)
    if not is_loop:
        sharpness[: reach - 1] = sharpness[1 - reach :] = 0
    found = []
    while sharpness.any():
        found.append(int(sharpness.argmax()))
        np.put(sharpness, found[-1] + np.arange(-reach, reach + 1), 0, mode="wrap" if is_loop else "clip")
    return path[sorted(found)]
