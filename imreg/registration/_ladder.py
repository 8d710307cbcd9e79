"""The ladder of attempts, cheapest first. A rung only supplies graphs and candidates, and names their judge."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imreg._threads import both
from imreg.attempts._correlation import correlation_candidates
from imreg.attempts._dots import dot_graph, dottedness
from imreg.attempts._edges import edge_candidates
from imreg.attempts._keypoints import Described
from imreg.attempts._shortlist import shortlist
from imreg.attempts._sift import CONTRAST, describe, full_graph
from imreg.attempts._strokes import stroke_candidates
from imreg.images._drawing import drawing, is_line_drawing, is_symbol
from imreg.images._picture import Picture
from imreg.registration._judges import (
    judge_across_sensors,
    judge_likeness,
    judge_on_strokes_too,
    judge_photograph,
    judge_strokes,
)
from imreg.registration._layouts import judge_dots, judge_keypoint_layout
from imreg.registration._steep import judge_steep_view, view_problems
from imreg.registration._task import Judge, Problem, Task

EFFORTS = "quick", "thorough"

FIRST_AREA = 34_000  # pixels; this settles most ordinary pairs
FIRST_KEYPOINTS = 320
QUICK_SHARE = 0.3  # of an image's pixels that a quick search ends with; SIFT doubles each side, so it still sees all
KEYPOINTS_PER_PIXEL = 1 / 130
MAX_SMALLER_AREA = 1.5e6  # pixels of the smaller image; this keeps the shortlist's cost linear in the larger one's
LEAST_KEYPOINTS, MAX_KEYPOINTS = 800, 400_000
MAX_FAINT_AREA = 9e6  # pixels of a scene that is searched for faint keypoints
FAINT_SCALE = 1.5  # by which that scene is enlarged
SPARSE_TEMPLATE = 210**2  # pixels; below this, a template needs its faint keypoints too
SOME_DOTS, DOT_FIELD = 0.25, 0.75  # dottedness for which layout is tried at all, and first
SMALL_SIDE = 72  # pixels; SIFT finds too little in a narrower template


@dataclass(frozen=True)
class Rung:
    """One attempt.

    Attributes:
        rivals: how many matchings in a row may fail the verdict before a problem is given up.
        family: a search for every copy finishes the family in which it first finds one.
        is_last_resort: whether a matcher's refusal of the graphs is the user's answer, as no other rung applies.
    """

    name: str
    problems: Callable[[Task], Iterator[Problem]]
    judge: Judge
    rivals: int = 3
    family: str = ""
    is_last_resort: bool = False


def ladder(task: Task, effort: str, geometry_only: bool) -> Iterator[Rung]:
    """The rungs for one pair of images, in the order that cheap statistics of them suggest."""
    template, scene = task.template, task.scene
    thorough, has_room = effort == "thorough", scene.area > 2 * template.area
    dots = Rung("layout", _dots, judge_dots, rivals=2)
    dotted = template.cached(dottedness) and min(template.cached(dottedness), scene.cached(dottedness))
    if dotted > DOT_FIELD:
        yield dots
    if geometry_only:
        yield Rung("layout", _keypoint_layout, judge_keypoint_layout, is_last_resort=True)
        return
    is_drawn = template.area > SMALL_SIDE**2 and template.cached(is_symbol) and scene.cached(is_line_drawing)
    is_narrow = has_room and min(template.shape) <= SMALL_SIDE and not is_drawn
    if is_narrow:
        yield from _correlation_rungs(task, turned=thorough and template.area <= SMALL_SIDE**2)
        if template.area <= SMALL_SIDE**2:
            return  # keypoints would accept a look-alike, as they accept a copy that is partly hidden
    rungs = _photograph_rungs(task, thorough)
    if is_drawn:
        yield Rung("strokes", _strokes, judge_strokes, rivals=40, family="strokes")
        if has_room and task.model not in ("affine", "homography"):  # the strokes have tried all that the model allows
            return
        if has_room:
            rungs = (replace(rung, judge=partial(judge_on_strokes_too, rung.judge)) for rung in rungs)
    yield from rungs
    if thorough and SOME_DOTS < dotted <= DOT_FIELD:
        yield dots
    if thorough and not is_narrow:
        yield from _correlation_rungs(task, turned=False)


def _photograph_rungs(task: Task, thorough: bool) -> Iterator[Rung]:
    """SIFT; then the two costly families in turn, each first in its cheap form."""
    yield from _sift_rungs(task.template, task.scene, thorough)
    turns = [0.0] if task.model == "translation" else np.radians(np.arange(0, 360, 18)).tolist()
    upright = partial(_edges, turns=[0.0], scales=[1.0], best=1)
    sweep = partial(_edges, turns=turns, scales=_scales(task, 0.56, 1.79, 5), best=2)
    for edges, steepest, count in ((upright, 2.2, 2), (sweep, 5.0, 6)) if thorough else ():
        yield Rung("cross-sensor", edges, judge_across_sensors, rivals=1)
        if task.model in ("affine", "homography"):
            yield Rung("oblique", partial(view_problems, steepest=steepest, count=count), judge_steep_view, rivals=1)


def _sift_rungs(template: Picture, scene: Picture, thorough: bool) -> Iterator[Rung]:
    """From thumbnails to full resolution. The smaller image gets there no later than the larger."""
    larger = max(template.area, scene.area)
    areas = [QUICK_SHARE * larger]
    while areas[0] > 12 * FIRST_AREA:
        areas.insert(0, areas[0] / 4)
    areas = [FIRST_AREA, *(area for area in areas if area > 1.5 * FIRST_AREA)]
    if thorough and larger > areas[-1]:
        areas = [*(areas if larger > 12 * FIRST_AREA else areas[:1]), larger]  # a small image goes straight there
    for area in areas:
        name = "sift-small" if area == FIRST_AREA else "sift-full" if area == larger else "sift-medium"
        yield Rung(name, partial(_sift, area=area), judge_photograph, family="sift")
    if thorough and template.area < SPARSE_TEMPLATE and 4 * template.area < scene.area < MAX_FAINT_AREA:
        yield Rung("sift-faint", _faint_sift, judge_photograph, rivals=12, family="sift")


def _correlation_rungs(task: Task, turned: bool) -> Iterator[Rung]:
    upright = partial(_correlation, scales=_scales(task, 0.5, 2 ** (8 / 5), 14), turns=[0.0])
    yield Rung("correlation", upright, judge_likeness, rivals=40, family="correlation")
    if turned and task.model != "translation":
        turns = np.radians(np.arange(15, 360, 15)).tolist()
        sweep = partial(_correlation, scales=_scales(task, 2 ** (-1 / 4), 2, 6), turns=turns)
        yield Rung("correlation", sweep, judge_likeness, rivals=40, family="correlation")


def _scales(task: Task, low: float, high: float, count: int) -> list[float]:
    return [1.0] if task.model in ("translation", "rigid") else np.geomspace(low, high, count).tolist()


def _of_both(task: Task, derive: Callable[[Picture], Described], at_once: bool = True) -> Problem:
    ours, theirs = both(lambda: derive(task.template), lambda: derive(task.scene), at_once)
    return Problem(ours.graph, theirs.graph, shortlist(ours, theirs))


def _sift(task: Task, area: float) -> Iterator[Problem]:
    smaller = min(task.template, task.scene, key=lambda picture: picture.area)

    def derive(picture: Picture) -> Described:
        scale = picture.scale_for(min(area, MAX_SMALLER_AREA) if picture is smaller else area)
        count = int(np.clip(KEYPOINTS_PER_PIXEL * picture.area * scale**2, LEAST_KEYPOINTS, MAX_KEYPOINTS))
        return picture.cached(describe, scale, FIRST_KEYPOINTS if area == FIRST_AREA else count)

    yield _of_both(task, derive, at_once=area > FIRST_AREA or not task.template.is_described)


def _faint_sift(task: Task) -> Iterator[Problem]:
    """Every keypoint, however weak: a small template has too few strong ones, and a shrunken copy fewer still."""

    def derive(picture: Picture) -> Described:
        scale = min(FAINT_SCALE, (MAX_FAINT_AREA / picture.area) ** 0.5) if picture is task.scene else 1.0
        return picture.cached(describe, scale, picture.area // 25, CONTRAST / 8)

    yield _of_both(task, derive)


def _edges(task: Task, turns: Sequence[float], scales: Sequence[float], best: int) -> Iterator[Problem]:
    for graphs_and_candidates in edge_candidates(task.template, task.scene, turns, scales, best):
        yield Problem(*graphs_and_candidates)


def _correlation(task: Task, scales: Sequence[float], turns: Sequence[float]) -> Iterator[Problem]:
    yield Problem(*correlation_candidates(task.template, task.scene, scales, turns))


def _strokes(task: Task) -> Iterator[Problem]:
    symbol, plan = task.template.cached(drawing), task.scene.cached(drawing)
    yield Problem(symbol.graph, plan.graph, stroke_candidates(symbol, plan))


def _dots(task: Task) -> Iterator[Problem]:
    yield Problem(*both(lambda: task.template.cached(dot_graph), lambda: task.scene.cached(dot_graph)))


def _keypoint_layout(task: Task) -> Iterator[Problem]:
    yield Problem(*both(lambda: task.template.cached(full_graph), lambda: task.scene.cached(full_graph)))
