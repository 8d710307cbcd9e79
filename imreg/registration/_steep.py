"""The verdict on a steep view: a rough answer earns a second match, on the rectified pair."""

from imreg._arrays import Array
from imreg._threads import both
from imreg.geometry._overlay import overlay
from imreg.images._candidates import shortlist
from imreg.images._oblique import describe_rectified
from imreg.matchers._protocol import checked_matchings
from imreg.registration._judges import Problem, Task, judge_photograph, keypoint_significance, rough_fit
from imreg.registration._result import Alignment

RECTIFIED_AREA = 70_000  # pixels
PROMISING = -15.0  # significance; the many views dilute the evidence, so this is well below what a verdict needs
LEAST_PAIRS = 8
WELL_CONFIRMED = 0.5  # share of the overlap's windows


def judge_steep_view(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    verdict = judge_photograph(task, problem, pairs)
    if isinstance(verdict, Alignment) and verdict.quality > WELL_CONFIRMED:
        return verdict
    fit = verdict.fit if isinstance(verdict, Alignment) else rough_fit(task, problem, pairs, most="affine")
    if isinstance(fit, str) or fit.count < LEAST_PAIRS or keypoint_significance(task, problem, fit) < PROMISING:
        return verdict
    ours, theirs = fit.template_points.mean(axis=0), fit.scene_points.mean(axis=0)
    layers = overlay(task.template, task.scene, fit.matrix, ours, RECTIFIED_AREA)
    if layers is None:
        return verdict
    views = (layers.fixed, layers.moving) if layers.template_is_fixed else (layers.moving, layers.fixed)
    template, scene = both(
        lambda: describe_rectified(task.template, views[0], layers.valid, layers.from_template, ours),
        lambda: describe_rectified(task.scene, views[1], layers.valid, layers.from_scene, theirs),
    )
    again = Problem(template.graph, scene.graph, shortlist(template, scene))
    best = next(iter(checked_matchings(task.matcher, again.query, again.target, again.candidates)), None)
    second = verdict if best is None else judge_photograph(task, again, best.pairs)
    if isinstance(second, str) or (isinstance(verdict, Alignment) and verdict.quality > second.quality):
        return verdict
    return second
