"""SIFT keypoints, from thumbnails up to full resolution. This settles most pairs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from imreg._arrays import Array
from imreg._threads import both
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._shortlist import along_lines, shortlist
from imreg.attempts._strokes import tries_every_pose
from imreg.images._keypoints import Described
from imreg.images._picture import Picture
from imreg.images._sift import CONTRAST, describe
from imreg.verdict._terms import Task

FIRST_AREA = 34_000  # pixels; this settles most ordinary pairs
FIRST_KEYPOINTS = 320
QUICK_SHARE = 0.3  # of an image's pixels that a quick search ends with; SIFT sees twice as many
KEYPOINTS_PER_PIXEL = 1 / 130
MAX_SMALLER_AREA = 1.5e6  # pixels of the smaller image; this keeps the shortlist's cost linear in the larger one's
LEAST_KEYPOINTS, MAX_KEYPOINTS = 800, 400_000
MOST_IN_DEPTH = 2_000_000  # pixels; two views of a solid scene share much, so finer keypoints add nothing
HUGE = 25e6  # pixels; in a larger image, only what is small is sought at full resolution
MAX_FAINT_AREA = 9e6  # pixels of a scene that is searched for faint keypoints
FAINT_SIDE, MOST_ENLARGED = 128, 1.5  # that scene is enlarged by what a template lacks of this side, at most so much
FAINTER = 1.5  # than the usual least contrast, times the square of that enlargement
SPARSE_TEMPLATE = 210**2  # pixels; below this, a template needs its faint keypoints too


def attempts(task: Task) -> Iterator[Attempt]:
    """When every copy is wanted, the finest runs in any case, so those before it need not seek them all."""
    levels = [] if not task.is_solid and tries_every_pose(task) else list(_levels(task, _larger_area(task)))
    for level in levels:
        is_outdone = task.every_copy and task.effort == "thorough" and level is not levels[-1]
        yield replace(level, finds_copies=not (task.is_tiny or task.only_shifts or is_outdone))


def _larger_area(task: Task) -> float:
    return min(max(task.template.area, task.scene.area), MOST_IN_DEPTH if task.is_solid else np.inf)


def _levels(task: Task, larger: float) -> Iterator[Attempt]:
    yield Attempt("sift-small", Cost.SLIGHT, partial(_at_area, task, FIRST_AREA), is_brief=True)
    areas = [QUICK_SHARE * larger]
    while areas[0] > 12 * FIRST_AREA:
        areas.insert(0, areas[0] / 4)
    for area in areas:
        if area > 1.5 * FIRST_AREA:
            yield Attempt("sift-medium", Cost.LOW, partial(_at_area, task, area))
    if larger > FIRST_AREA and (larger < HUGE or _smallest_view(task) < SPARSE_TEMPLATE):
        yield Attempt("sift-full", Cost.MODERATE, partial(_at_area, task, larger))
    if task.template.area < SPARSE_TEMPLATE and 4 * task.template.area < task.scene.area < MAX_FAINT_AREA:
        yield Attempt("sift-faint", Cost.HIGH, partial(_faint, task), rivals=12)


def guided(task: Task, fundamental: Array) -> Problem:
    """Once a pose is likely: the keypoints of a quick search, shortlisted along its epipolar lines."""
    ours, theirs = _described(
        task, max(QUICK_SHARE * min(max(task.template.area, task.scene.area), MOST_IN_DEPTH), FIRST_AREA)
    )
    return Problem(ours.graph, theirs.graph, along_lines(ours, theirs, fundamental, 4 * (theirs.graph.noise or 1.0)))


def _smallest_view(task: Task) -> float:
    """The pixels that the two images have in common, in the coarser of them, at the least scale that the user names."""
    return min(task.template.area * min((task.limits.scales or (1.0,))[0], 1.0) ** 2, task.scene.area)


def _at_area(task: Task, area: float) -> Iterator[Problem]:
    yield _of_both(*_described(task, area))


def _described(task: Task, area: float) -> tuple[Described, Described]:
    """The smaller image gets to full resolution no later than the larger."""
    smaller = min(task.template, task.scene, key=lambda picture: picture.area)

    def derive(picture: Picture) -> Described:
        scale = picture.scale_for(min(area, MAX_SMALLER_AREA) if picture is smaller else area)
        count = int(np.clip(KEYPOINTS_PER_PIXEL * picture.area * scale**2, LEAST_KEYPOINTS, MAX_KEYPOINTS))
        return picture.cached(describe, scale, FIRST_KEYPOINTS if area == FIRST_AREA else count)

    at_once = area > FIRST_AREA or smaller.area > MAX_SMALLER_AREA  # a thumbnail's time goes to Python, which is serial
    return both(lambda: derive(task.template), lambda: derive(task.scene), at_once)


def _faint(task: Task) -> Iterator[Problem]:
    """Every keypoint, however weak: a small template has too few strong ones, and a shrunken copy fewer still."""
    wanted = float(np.clip(np.ceil(4 * FAINT_SIDE / task.template.area**0.5) / 4, 1, MOST_ENLARGED))

    def derive(picture: Picture) -> Described:
        scale = min(wanted, (MAX_FAINT_AREA / picture.area) ** 0.5) if picture is task.scene else 1.0
        return picture.cached(describe, scale, picture.area // 25, CONTRAST / (FAINTER * wanted**2))

    yield _of_both(*both(lambda: derive(task.template), lambda: derive(task.scene)))


def _of_both(ours: Described, theirs: Described) -> Problem:
    return Problem(ours.graph, theirs.graph, shortlist(ours, theirs))
