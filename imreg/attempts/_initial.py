"""A start from the user, or from the frame before: thumbnails are turned and slid a little way from it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import cv2
import numpy as np

from imreg._arrays import Array, affine, as_linear, corners_of, determinants, jacobians, project
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._transforms import simpler
from imreg.graphs._graph import Graph
from imreg.images._fields import channels, edge_field, levelled
from imreg.images._picture import Picture
from imreg.images._pyramid import reduced
from imreg.images._resample import covered, warped
from imreg.verdict._terms import Task

SIDE, EDGE_SIDE = 48, 72  # pixels, as the root of its area, of the template's thumbnail
REACH = 0.15  # of the template's longer side
TURNS = np.radians([0, -4.5, 4.5, -9, 9])
LEAST_CORRELATION, LEAST_OF_EDGES = 0.3, 0.12
UNMISTAKABLE = 0.8  # correlation at which no further turn is tried
LOYALTY = 0.1  # of its correlation that a place loses at full reach, so that of equals the nearest wins
_GRID = (np.argwhere(np.ones((3, 3))) + 0.5) / 3
_MOTIONS = {"translation": cv2.MOTION_TRANSLATION, "rigid": cv2.MOTION_EUCLIDEAN}

Detail = Callable[[Array, Array], Array]


def attempts(task: Task) -> Iterator[Attempt]:
    if task.initial is not None and np.linalg.det(task.initial) > 0:  # the other side of a mirror has its own task
        yield Attempt("initial", Cost.FREE, partial(_problems, task, task.initial))


def _problems(task: Task, start: Array) -> Iterator[Problem]:
    """Moved to where the tones agree; then the edges, for another sensor; then as it is."""
    grid = _GRID * corners_of(task.template.shape)[2]
    ways = (_tones, SIDE, LEAST_CORRELATION), (_edges, EDGE_SIDE, LEAST_OF_EDGES)
    for matrix in chain((_nudged(task, start, *way) for way in ways), [start]):
        if matrix is not None:
            query, target = (Graph(len(grid), np.empty((0, 2)), positions=at) for at in (grid, project(matrix, grid)))
            yield Problem(query, target, start=matrix)


@unless_degenerate
def _nudged(task: Task, start: Array, detail: Detail, side: int, least: float) -> Array | None:
    """The best map near the start; None if nothing there correlates."""
    template, middle = task.template, corners_of(task.template.shape).mean(axis=0)
    magnification = abs(float(determinants(jacobians(start, middle[None]))[0])) ** 0.5
    scale = min(side / template.area**0.5, 2 ** np.floor(np.log2(1.4 * magnification)), 1.0)
    patches, to_small = template.cached(_turned, scale, detail)
    height, width = patches[0][0].shape[:2]
    margin = int(REACH * max(height, width)) + 2
    to_view, size = affine(1.0, (margin, margin)) @ to_small, (width + 2 * margin, height + 2 * margin)
    scene, to_scene = reduced(task.scene, 2.0 ** min(np.ceil(np.log2(to_small[0, 0] / magnification)), 0))
    from_scene = to_view @ np.linalg.inv(start)
    visible = covered(task.scene.valid, task.scene.shape, from_scene, size)
    view, options = detail(warped(scene, from_scene @ np.linalg.inv(to_scene), size), visible), []
    loyalty = 1 - LOYALTY / margin * np.hypot(*np.ogrid[-margin : margin + 1, -margin : margin + 1])
    for turn, (patch, turning) in zip(TURNS[:1] if task.model == "translation" else TURNS, patches, strict=False):
        _, value, _, place = cv2.minMaxLoc(cv2.matchTemplate(view, patch, cv2.TM_CCORR_NORMED) * loyalty)
        options.append((value * (1 - LOYALTY * abs(turn) / TURNS[-1]), affine(1.0, place) @ turning))
        if value > UNMISTAKABLE:
            break
    value, placement = max(options, key=lambda option: option[0])
    if value < least:
        return None
    if detail is _tones and (finer := _converged(patches[0][0], view, visible, placement, task.model)) is not None:
        placement = finer
    return np.linalg.inv(from_scene) @ placement @ to_small


def _turned(template: Picture, scale: float, detail: Detail) -> tuple[list[tuple[Array, Array]], Array]:
    """The thumbnail's detail at each of the turns, with that turn's matrix; and the matrix into the thumbnail."""
    small, to_small = reduced(template, scale)
    size, centre = (small.shape[1], len(small)), corners_of(small.shape).mean(axis=0)
    patch = detail(small, covered(template.valid, template.shape, to_small, size))
    turnings = [affine(linear, centre - linear @ centre) for linear in as_linear(np.exp(1j * TURNS))]
    return [(cv2.warpAffine(patch, turning[:2], size), turning) for turning in turnings], to_small


@unless_degenerate
def _converged(patch: Array, view: Array, visible: Array, placement: Array, model: str) -> Array:
    """To a fraction of the thumbnail's pixel, which is near enough for the windows of the verdict."""
    criteria = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 1e-3
    motion = _MOTIONS.get(simpler(model, "affine"), cv2.MOTION_AFFINE)
    found = cv2.findTransformECC(patch, view, placement[:2].astype(np.float32), motion, criteria, visible, 1)[1]
    return affine(found[:, :2], found[:, 2])


def _tones(grey: Array, valid: Array) -> Array:
    values = grey.astype(np.float32)
    return levelled((cv2.GaussianBlur(values, (0, 0), 0.7) - cv2.GaussianBlur(values, (0, 0), 2.5)) * (valid > 0))


def _edges(grey: Array, valid: Array) -> Array:
    field = cv2.GaussianBlur(channels(edge_field(grey, valid)), (0, 0), 1.0)
    return field - cv2.blur(field, (15, 15))
