"""Turning what a search learnt into results: the warnings of a match, and the reason for a miss."""

from dataclasses import replace

import numpy as np

from imreg._arrays import Array, corners_of, flip_of, project
from imreg.attempts._attempt import Problem
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._limits import Limits
from imreg.geometry._misfit import richer_model
from imreg.geometry._transforms import DEFORMABLE, Fit
from imreg.graphs._graph import Graph, points_of
from imreg.images._picture import Picture
from imreg.registration._alignment import Alignment, Support
from imreg.registration._finds import Find, outshines
from imreg.registration._hypotheses import hypothesis_of
from imreg.registration._parallax import PARALLAX, has_parallax
from imreg.registration._parts import Miss
from imreg.registration._result import AMBIGUOUS, Registration
from imreg.registration._search import Search
from imreg.verdict._colour import Colours
from imreg.verdict._decision import WEAK, Objection, Verdict
from imreg.verdict._judge import finished, judge, sketched
from imreg.verdict._terms import THROUGHOUT

NEAREST = 5  # refused places whose scores are compared
LEAST_MISS = 1.0  # pixels by which a simple model must miss the corners to earn a warning
NO_STRUCTURE = "no part of the template's graph matches a part of the scene's"
NO_TRANSFORM = "too few keypoint pairs agree on a transform that a camera could give"
MIRROR = "it is there only as a mirror image; --mirror or mirror=True accepts that"
LATTICE = "only lines or a grid agree, and what stands in them differs"
SWAPPED = "the colours agree only with red and blue exchanged, as between an RGB and a BGR array"


def found(find: Find, is_ambiguous: bool, pictures: tuple[Picture, Picture]) -> Registration:
    verdict, corners = find.verdict, corners_of(pictures[0].shape)
    if verdict.measurement.is_bent and verdict.doubt is None:
        verdict = finished(verdict)
    task, fit, uncertainty, warnings = verdict.task, verdict.fit, verdict.uncertainty, [AMBIGUOUS] * is_ambiguous
    if find.verdict.doubt is not None:
        warnings.append(f"it was accepted only for min_score: {find.verdict.doubt.value}")
    elif (free := _with_every_freedom(find)) is not None:
        fit, uncertainty, advice = richer_model(
            task.model, fit, uncertainty, free.fit, free.uncertainty, corners, LEAST_MISS
        )
        fit, warnings = task.limits.imposed(fit)[0], warnings + advice
    if (
        verdict.doubt is None
        and task.model == "homography"
        and not (task.is_frame or task.may_bend)
        and has_parallax(find)
    ):
        warnings.append(PARALLAX)
    if find.verdict.doubt is None and find.verdict.lattice_alone:
        warnings.append(LATTICE)
    if verdict.colours is Colours.SWAPPED:
        warnings.append(SWAPPED)
    alignment = _alignment(find, fit, uncertainty, pictures)
    return Registration(
        "",
        find.attempt.name,
        is_ambiguous,
        alignment,
        DEFORMABLE if task.may_bend else task.model,
        pictures,
        tuple(warnings),
        verdict,
    )


def missed(search: Search, may_mirror: bool) -> Registration:
    """Says why, and how near the search came. If a mirror is all that it takes, a brief search finds that out."""
    pictures, tried = (search.task.template, search.task.scene), ", ".join(dict.fromkeys(search.tried))
    nearest = _nearest(search.refused)
    verdict = None if nearest is None else nearest.verdict
    objection = None if verdict is None else verdict.objection
    reflected = None if may_mirror or objection in (Objection.COLOUR, Objection.LIMITS) else _reflected(search)
    if reflected is not None:
        reason = f"{MIRROR} ({_place(reflected.verdict)})"
    elif verdict is not None and objection is not None:
        reason = f"{objection.value} ({_place(verdict)}; tried {tried})"
    elif search.most_nodes.min() < 3:
        role = ("template", "scene")[search.most_nodes.argmin()]
        reason = f"the {role} has too few keypoints ({search.most_nodes.min()})"
    else:
        reason = f"{NO_TRANSFORM if search.has_matched else NO_STRUCTURE} (tried {tried})"
    shown = reflected or nearest
    miss = Miss(
        () if search.fullest is None else _keypoints(search.fullest),
        None if shown is None else unless_degenerate(_alignment)(shown, shown.verdict.fit, np.inf, pictures),
    )
    return Registration(reason, _pictures=pictures, _scored=verdict, _miss=miss)


def is_better_mirrored(search: Search) -> bool:
    """Whether a weak answer is only the symmetric part of a scene that is the template's mirror image."""
    find = search.best()[0]
    if (
        search.task.min_score is not None
        or find.verdict.significance > WEAK
        or find.verdict.measurement.share > THROUGHOUT
    ):
        return False
    reflected = _reflected(search)
    return reflected is not None and outshines(reflected, find)


def _reflected(search: Search) -> Find | None:
    behind = Search(replace(search.task, min_score=None, initial=None, every_copy=False), search.matcher)
    behind.climb((True,), only=lambda attempt: attempt.is_brief)
    find = behind.best()[0] if behind.finds else None
    return find if find is not None and find.verdict.score >= (search.task.min_score or 0) else None


def _alignment(find: Find, fit: Fit, uncertainty: float, pictures: tuple[Picture, Picture]) -> Alignment:
    """Of the template as the user gave it, if the search had it flipped."""
    template, scene = pictures
    flip = flip_of(template.shape) if find.is_mirrored else np.eye(3)
    bend = fit.bend and fit.bend.mapped(flip)
    fit = Fit(fit.matrix @ flip, project(flip, fit.template_points), fit.scene_points, bend)
    problem = find.problem
    query, target = _moved(problem.query, flip @ problem.to_template), _moved(problem.target, problem.to_scene)
    if problem.layers is not None:  # the rest of the target is only other places
        target = replace(target, edges=target.edges[np.isin(target.edges, find.pairs[:, 1]).all(axis=1)])
    extents, support = (template.raster.extent, scene.raster.extent), Support(query, target, find.pairs)
    return Alignment.of(fit, corners_of(template.shape), extents, uncertainty, support=support)


def _with_every_freedom(find: Find) -> Verdict | None:
    """The same matching judged as a homography, if the user chose a simpler model and the template may be distorted."""
    verdict = find.verdict
    if verdict.task.model == "homography" or find.problem.richest == "similarity":
        return None
    task = replace(verdict.task, model="homography", limits=Limits(), min_score=None)
    of_layout = hypothesis_of(task, find.problem, find.pairs) if verdict.hypothesis.is_exact else None
    hypothesis = of_layout or replace(verdict.hypothesis, fit=verdict.fit)
    for way in sketched, judge:
        free = way(task, hypothesis)
        if free is not None and free.is_confirmed and free.measurement.share >= 0.9 * verdict.measurement.share:
            return free
    return None


def _nearest(refused: list[Find]) -> Find | None:
    """Of the places that got furthest, the one that scores most."""
    if not refused:
        return None
    furthest = max(filter(None, (find.verdict.objection for find in refused)), key=list(Objection).index)
    finds = sorted((f for f in refused if f.verdict.objection is furthest), key=lambda f: -f.verdict.significance)
    return max(finds if furthest is Objection.LOW_SCORE else finds[:NEAREST], key=lambda find: find.verdict.score)


def _place(verdict: Verdict) -> str:
    x, y = project(verdict.fit.matrix, corners_of(verdict.task.template.shape).mean(axis=0)[None])[0]
    return f"best score {verdict.score:.2f}, centred at x {x:z.0f}, y {y:z.0f}"


def _keypoints(problem: Problem) -> tuple[Array, Array]:
    return project(problem.to_template, points_of(problem.query)), project(problem.to_scene, points_of(problem.target))


def _moved(graph: Graph, matrix: Array) -> Graph:
    return Graph(len(graph), graph.edges, positions=project(matrix, points_of(graph)))
