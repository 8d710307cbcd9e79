"""Turning what a search learnt into results: the warnings of a match, and the reason for a miss."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imreg.arrays import Array, affine, corners_of, flip_of, lengths, project
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import DEFORMABLE, Fit
from imreg.graphs.graph import Graph, points_of
from imreg.images.graphic import is_graphic
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.propose.source import Problem
from imreg.refine.bend_polish import polished_bend
from imreg.refine.direct import as_it_stands
from imreg.refine.refined import Refined
from imreg.results.alignment import Alignment, Support
from imreg.results.parts import Miss
from imreg.results.registration import AMBIGUOUS, Registration
from imreg.search.decision import Decision
from imreg.search.loop import Search
from imreg.search.misfit import against_homography, bent_from, relief, uncertainty_of
from imreg.search.places import covers, is_swapped
from imreg.verify.differences import differing
from imreg.verify.policy import Objection
from imreg.verify.score import score

NO_STRUCTURE = "no part of the template's graph matches a part of the scene's"
MIRROR = "it is there only as a mirror image; --mirror or mirror=True accepts that"
UNCERTAIN = "the corners are uncertain by {:.0f} px: what matches fixes the far ones only roughly"
DIFFERENT = "the images differ in {} place{}; --differences or differences says where"
SWAPPED = "the colours agree only with red and blue exchanged, as between an RGB and a BGR array"


@dataclass(frozen=True)
class Given:
    """The two images as the user gave them, and the (x, y) in the scene of the part that was searched."""

    pictures: tuple[Picture, Picture]
    offset: tuple[int, int] = (0, 0)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What a result works out from the pixels only when it is asked."""

    pair: Pair
    fit: Fit
    offset: tuple[int, int]

    @cached_property
    def score(self) -> float:
        return unless_degenerate(score)(self.pair, self.fit) or 0.0

    @cached_property
    def outlines(self) -> list[Array]:
        """Of the differences, in the scene."""
        outlines = unless_degenerate(differing)(self.pair, self.fit) or []
        return [self.fit.forward(outline) + self.offset for outline in outlines]


def found(
    decision: Decision, is_ambiguous: bool, given: Given, is_frame: bool = False, is_best: bool = True
) -> Registration:
    """The result for an accepted decision, with its warnings.

    A frame of a sequence (`is_frame`) is expected to change, so it gets no warning of differences, parallax or a bend.
    """
    pair, refined, warnings = decision.pair, _finished(decision), [AMBIGUOUS] * is_ambiguous
    fit, uncertainty = refined.fit, uncertainty_of(pair.model, refined, pair.template.shape)
    if decision.doubt is not None:
        warnings.append(f"it was accepted only for min_score: {decision.doubt.value.partition(';')[0]}")
    elif (richer := against_homography(decision, fit, uncertainty, is_best)) is not None:
        fit, uncertainty, advice = richer
        warnings += advice
    elif not (is_frame or pair.may_bend) and (misfit := relief(decision)) is not None:
        warnings.append(misfit)
    fit = pair.limits.imposed(fit)[0]
    comparison = Comparison(pair, fit, given.offset)
    diagonal = float(lengths(corners_of(pair.template.shape)[2])) * magnification(fit)
    if not warnings and uncertainty > max(5.0, 0.02 * diagonal):
        warnings.append(UNCERTAIN.format(uncertainty))
    if not is_frame and _clearly_differ(decision, comparison):
        warnings.append(DIFFERENT.format(count := len(comparison.outlines), "s" * (count > 1)))
    warnings += [SWAPPED] * is_swapped(decision)
    alignment, model = _alignment(decision, fit, uncertainty, given), DEFORMABLE if pair.may_bend else pair.model
    return Registration(
        "", decision.source, is_ambiguous, alignment, model, given.pictures, tuple(warnings), comparison
    )


def _clearly_differ(decision: Decision, comparison: Comparison) -> bool:
    """Whether to warn of differences. Only graphics that are otherwise alike qualify: photographs always differ."""
    if decision.policy.exact or decision.doubt or decision.measure.evidence.correlation < 0.5:
        return False
    return decision.pair.template.cached(is_graphic) and comparison.score > 0.7 and bool(comparison.outlines)


def _finished(decision: Decision) -> Refined:
    """The decision's fit with measured correspondences, and with a bend if one is allowed.

    This is costly, so it is done only for a final answer.
    """
    pair, refined, hypothesis = decision.pair, decision.refined, decision.hypothesis
    if not (hypothesis.matches or hypothesis.aligned) and refined.fit.template_points is hypothesis.fit.template_points:
        rough = Refined(refined.fit, 0.0, 0.05 * float(lengths(np.ptp(refined.fit.scene_points, axis=0))))
        refined = unless_degenerate(as_it_stands)(pair, refined.fit) or rough
    if not pair.may_bend or decision.doubt is not None:
        return refined
    bent = bent_from(pair, hypothesis, refined.fit)
    return refined if bent is None else unless_degenerate(polished_bend)(pair, bent) or bent


def missed(search: Search, given: Given, mirrored: Decision | None = None) -> Registration:
    """The result for a miss, which says why and how near the search came.

    `mirrored` is the decision on the mirror image, if that would have matched.
    """
    shown, tried = mirrored or search.places.nearest_miss(), ", ".join(dict.fromkeys(search.tried))
    fullest = max(search.problems, key=lambda problem: len(problem.query) + len(problem.target), default=None)
    graphs = () if fullest is None else _graphs(fullest, np.eye(3), given)
    keypoints = tuple(map(points_of, graphs))
    if shown is None:
        counts = [len(points) for points in keypoints] or [0, 0]
        reason = f"the {('template', 'scene')[int(np.argmin(counts))]} has too few keypoints ({min(counts)})"
        reason = reason if min(counts) < 3 else f"{NO_STRUCTURE} (tried {tried})"
        return Registration(reason, _pictures=given.pictures, _miss=Miss(keypoints))
    x, y = shown.centre + given.offset
    place = f"best score {shown.likeness.score:.2f}, centred at x {x:z.0f}, y {y:z.0f}"
    reason = f"{shown.objection.value} ({place}; tried {tried})" if shown.objection else f"{MIRROR} ({place})"
    miss = Miss(keypoints, unless_degenerate(_alignment)(shown, shown.fit, np.inf, given))
    return Registration(reason, _pictures=given.pictures, _scored=shown.likeness, _miss=miss)


def better_mirrored(search: Search) -> Decision | None:
    """The answer of a brief search for the mirror image, if it clearly beats every unmirrored place.

    The search is skipped if there is a clear answer that correlates well. A lesser one is not enough, since a symmetric
    part of the template also fits a scene that shows its mirror image. Against a clear answer that correlates weakly,
    as those across sensors do, only a thumbnail's keypoints are tried.
    """
    real = [decision for decision in search.places.decisions if decision.is_real]
    if search.is_out_of_time or (search.policy.min_score is not None and search.places.accepted):
        return None
    clear = [decision.measure.evidence for decision in real if decision.measure.evidence.margin > 3]
    if any(evidence.correlation > 0.5 for evidence in clear):
        return None
    pair = replace(search.pair, initial=None, every_copy=False, must_answer=False)
    behind = Search(pair, replace(search.policy, min_score=None), search.matcher, deadline=search.deadline)
    behind.run((True,), only=lambda source: source.name == "sift-small" if clear else source.is_brief)
    if not behind.places.accepted:
        return None
    best = behind.places.best()[0]
    rivals = (
        other.measure.significance for other in real if other.objection is not Objection.CONTENT or covers(other, best)
    )
    is_clear = best.measure.evidence.margin > 2 and best.measure.significance > 2 * max(rivals, default=0)
    return best if is_clear and best.likeness.score >= (search.policy.min_score or 0) else None


def _alignment(decision: Decision, fit: Fit, uncertainty: float, given: Given) -> Alignment:
    """The alignment between the images as given, undoing any flip of the template and crop of the scene."""
    (template, scene), matches = given.pictures, decision.hypothesis.matches
    flip = flip_of(template.shape) if decision.pair.is_mirrored else np.eye(3)
    matrix, bend = affine(1.0, given.offset) @ fit.matrix @ flip, fit.bend and fit.bend.mapped(flip)
    fit = Fit(matrix, project(flip, fit.template_points), fit.scene_points + given.offset, bend)
    support = None if matches is None else Support(*_graphs(matches.problem, flip, given), matches.pairs)
    extents = template.raster.extent, scene.raster.extent
    return Alignment.of(fit, corners_of(template.shape), extents, uncertainty, support=support)


def _graphs(problem: Problem, flip: Array, given: Given) -> tuple[Graph, Graph]:
    def moved(graph: Graph, matrix: Array) -> Graph:
        return Graph(len(graph), graph.edges, positions=project(matrix, points_of(graph)))

    to_scene = affine(1.0, given.offset) @ problem.to_scene
    return moved(problem.query, flip @ problem.to_template), moved(problem.target, to_scene)
