"""Steep views: a rough answer between simulated views earns a second match, on the rectified pair."""

from collections.abc import Iterator

import numpy as np

from imreg._arrays import Array
from imreg._threads import both
from imreg.attempts._keypoints import described
from imreg.attempts._oblique import View, promising_views
from imreg.attempts._shortlist import shortlist
from imreg.attempts._sift import POSITION_NOISE, sift
from imreg.geometry._transforms import Fit
from imreg.matchers._protocol import checked_matchings
from imreg.registration._judges import judge_photograph, keypoint_significance, rough_fit
from imreg.registration._result import Alignment
from imreg.registration._task import Problem, Task
from imreg.verdict._overlay import overlay

RECTIFIED_AREA = 70_000  # pixels
RECTIFIED_KEYPOINTS = 600
PROMISING = -4.0  # significance; below what a verdict needs, since the second match will tell
WELL_CONFIRMED = 0.5  # share of the overlap's windows


def view_problems(task: Task, steepest: float, count: int) -> Iterator[Problem]:
    return (_problem(*views) for views in promising_views(task.template, task.scene, steepest, count))


def judge_steep_view(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    verdict = judge_photograph(task, problem, pairs)
    if isinstance(verdict, Alignment):
        again = None if verdict.quality > WELL_CONFIRMED else _rectified(task, verdict.fit)
        return again if isinstance(again, Alignment) and again.quality > verdict.quality else verdict
    fit = rough_fit(task, problem, pairs, most="affine")
    if isinstance(fit, str) or keypoint_significance(task, problem, fit) < PROMISING:
        return verdict
    return _rectified(task, problem.placed(fit)) or verdict


def _rectified(task: Task, fit: Fit) -> Alignment | str | None:
    layers = overlay(task.template, task.scene, fit.matrix, fit.template_points.mean(axis=0), RECTIFIED_AREA)
    if layers is None:
        return None
    ours, theirs = (layers.fixed, layers.moving) if layers.template_is_fixed else (layers.moving, layers.fixed)
    problem = _problem(
        *both(
            lambda: View(sift(ours, layers.valid, RECTIFIED_KEYPOINTS), np.linalg.inv(layers.from_template)),
            lambda: View(sift(theirs, layers.valid, RECTIFIED_KEYPOINTS), np.linalg.inv(layers.from_scene)),
        )
    )
    best = next(iter(checked_matchings(task.matcher, problem.query, problem.target, problem.candidates)), None)
    return None if best is None else judge_photograph(task, problem, best.pairs)


def _problem(ours: View, theirs: View) -> Problem:
    template, scene = (described(view.keypoints, 1.3 * POSITION_NOISE, None) for view in (ours, theirs))
    return Problem(template.graph, scene.graph, shortlist(template, scene), ours.to_image, theirs.to_image)
