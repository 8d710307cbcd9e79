"""Templates too small or plain to have keypoints: correlation over scale and angle proposes places.

A coarse sweep gives thousands of starts. All are refined at once on a few hundred pixels each, and the best again on
more. What is left goes to the matcher, as a grid of template points paired with where each place puts them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from imreg._arrays import affine, as_linear, corners_of, determinants, lengths, project
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._exact import suits_correlation
from imreg.attempts._places import MAX_PLACES, Places, as_problem, joined, screened
from imreg.attempts._slide import slid
from imreg.attempts._strokes import tries_every_pose
from imreg.attempts._sweep import swept
from imreg.geometry._limits import Limits
from imreg.images._pattern import pattern
from imreg.verdict._terms import Task
from imreg.verdict._whole import LEAST_SIDE

SIDES = 18.0, 14.0  # pixels, as the root of its area, of the shrunken template: upright, and when it is turned too
SCREENS = (16, 120, 0.75), (32, 10, 0.7)  # each one's side; the places that it keeps besides those above a correlation


def attempts(task: Task) -> Iterator[Attempt]:
    """First at the angle nearest to upright, then at all others."""
    limits = task.limits.of_model(task.model)
    is_sought = suits_correlation(task)
    attempt = partial(Attempt, "correlation", rivals=6 if task.min_score is None else 20, finds_copies=True)
    later = Cost.MODERATE if task.has_room else Cost.LONG_SHOT
    turn = -float(limits.excess(np.eye(2)).imag)
    upright = Limits((1.0, 1.0) if tries_every_pose(task) else limits.scales, (turn, turn))
    cost = Cost.MADE_FOR_IT if is_sought else Cost.LOW if task.min_score is not None else later
    yield attempt(cost, partial(_problems, task, upright, SIDES[0]), is_brief=is_sought)
    if limits.angles != upright.angles and not tries_every_pose(task):
        yield attempt(later, partial(_problems, task, limits, SIDES[1]))


def _problems(task: Task, limits: Limits, side: float) -> Iterator[Problem]:
    shape = task.template.cached(pattern)
    if not shape.weight.any():
        return
    places = swept(task, shape, limits, side) if min(task.template.shape) >= LEAST_SIDE else joined([])
    for screen, count, least in SCREENS:
        places = screened(task, places, screen)
        places = _best_apart(task, places, count if task.min_score is None else max(count, 100), least)
    prominence: list[float] = []
    if limits.angles == (0, 0) and not limits.excess(np.eye(2)):
        exact, prominence = slid(task, shape)
        places = joined([exact, places])
    if not len(places.values) and task.min_score is not None:
        places = _centred(task, limits)
    yield as_problem(task, places, prominence)


def _centred(task: Task, limits: Limits) -> Places:
    """The one place that there is when the template does not fit into the scene, or nothing resembles it."""
    linear = as_linear(np.exp(-limits.excess(np.eye(2))))
    ours, theirs = (corners_of(picture.shape).mean(axis=0) for picture in (task.template, task.scene))
    return Places(affine(linear, theirs - linear @ ours)[None], np.zeros(1))


def _best_apart(task: Task, places: Places, count: int, least: float) -> Places:
    """The places above `least` and `count` others; of those that nearly coincide, only the best."""
    order = np.argsort(-places.values, kind="stable")
    matrices, values = places.matrices[order], places.values[order]
    centres = project(matrices, corners_of(task.template.shape).mean(axis=0)[None])[:, 0]
    scales = np.sqrt(np.abs(determinants(matrices[:, :2, :2])))
    radii = scales * min(task.template.shape) / 4
    free, kept = values > 0, list[int]()
    while free.any() and len(kept) < MAX_PLACES:
        best = int(free.argmax())
        if (count := count - (values[best] < least)) < 0:
            break
        kept.append(best)
        unlike = np.abs(matrices[:, :2, :2] - matrices[best, :2, :2]).max(axis=(1, 2)) > 0.3 * scales[best]
        free &= unlike | (lengths(centres - centres[best]) > radii[best])
    return Places(matrices[kept], values[kept])
