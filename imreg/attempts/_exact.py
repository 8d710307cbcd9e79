"""A template that is there pixel for pixel, as one cut from a screenshot is: correlation on a pyramid finds it."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from imreg._arrays import Array, affine, project
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._places import LEAST_WIDTH, Places, as_problem
from imreg.images._graphic import is_finely_drawn, is_graphic
from imreg.images._pattern import correlate, pattern, peaks
from imreg.images._pyramid import reduced
from imreg.verdict._terms import Task

LEAST_SIDE = 12  # pixels, as the root of its area, that the template keeps at the top of the pyramid
BLUR = 0.7  # pixels up there; a copy's place may fall between two of them
PEAKS, PLAY = 24, 0.15  # followed down: so many at most, and those that correlate nearly as well as the best
EXACT = 0.98  # correlation at full resolution


def suits_correlation(task: Task) -> bool:
    """Whether keypoints would be few, as on an icon or a label, or there is only one pose to try."""
    if not task.has_room or task.only_shifts or task.is_tiny:
        return task.has_room
    return task.template.cached(is_graphic) and not task.template.cached(is_finely_drawn)


def attempts(task: Task) -> Iterator[Attempt]:
    is_opaque = task.template.valid is None and task.template.cover is None
    if suits_correlation(task) and is_opaque and not task.every_copy and not task.limits.excess(np.eye(2)):
        yield Attempt("correlation", Cost.MADE_FOR_IT, partial(_problems, task), rivals=PEAKS)


def _problems(task: Task) -> Iterator[Problem]:
    template, scene = task.template, task.scene
    if np.greater(template.shape, scene.shape).any():
        return
    step = 2 ** max(0, int(np.log2(min(template.area**0.5 / LEAST_SIDE, min(template.shape) / LEAST_WIDTH))))
    (ours, to_ours), (theirs, to_theirs) = reduced(template, 1 / step), reduced(scene, 1 / step)
    if np.greater(ours.shape, theirs.shape).any():
        return
    ours, theirs = (cv2.GaussianBlur(image / np.float32(255) - 0.5, (0, 0), BLUR) for image in (ours, theirs))
    points, values = peaks(correlate(theirs, ours, np.ones_like(ours)), 0.5, 1, PEAKS + 1)
    points = points[values > values.max(initial=0) - PLAY]
    if len(points) > PEAKS:  # a crowd, in which the coarse order means little
        return
    corners = project(np.linalg.inv(to_theirs), points + to_ours[:2, 2])
    exact = dict(place for corner in corners if (place := _followed(task, corner, step))[1] > EXACT)
    if exact:
        yield as_problem(task, Places(np.array([affine(1.0, at) for at in exact]), np.array([*exact.values()])))


def _followed(task: Task, corner: Array, reach: int) -> tuple[tuple[int, int], float]:
    """The best place for the template's top left pixel within `reach` of `corner`, and the correlation there."""
    (height, width), shape = task.template.shape, task.template.cached(pattern)
    last = np.subtract(task.scene.shape, task.template.shape)[::-1]
    left, top = np.rint(corner - reach).astype(int).clip(0, last).tolist()
    around = task.scene.grey[top : top + height + 2 * reach, left : left + width + 2 * reach]
    _, value, _, (x, y) = cv2.minMaxLoc(correlate(around / np.float32(255) - 0.5, shape.looks[0], shape.weight))
    return (left + x, top + y), value
