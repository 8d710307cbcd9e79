"""Turning what a search learnt into results: the warnings of a match, and the reason for a miss."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array, affine, corners_of, flip_of, lengths, project
from imreg.caching import cached_property
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import DEFORMABLE, Fit
from imreg.graphs.graph import Graph, points_of
from imreg.images.graphic import is_graphic
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.propose.source import Problem
from imreg.results.alignment import Alignment, Support
from imreg.results.deferred import Sentence
from imreg.results.parts import DeferredMiss, Miss
from imreg.results.registration import AMBIGUOUS, Registration
from imreg.search.budget import Budget, leaves_a_rest
from imreg.search.finishing import bent_further, finished, uncertainty_of
from imreg.search.loop import Search
from imreg.search.misfit import against_homography, relief
from imreg.search.place import Place
from imreg.search.ranking import Choice, nearest_miss
from imreg.verify.differences import differing
from imreg.verify.explanation import explain
from imreg.verify.score import score
from imreg.verify.verdict import Rejection

NO_STRUCTURE = "no part of the template's graph matches a part of the scene's"
MIRROR = "it is there only as a mirror image; --mirror or mirror=True accepts that"
UNCERTAIN = "the corners are uncertain by {:.0f} px: what matches fixes the far ones only roughly"
DIFFERENT = "the images differ in {}; --differences or differences says where"
PARTIAL = "only a part of the images agrees, and the rest matches nothing: they may share no more than that part"
SWAPPED = "the colours agree only with red and blue exchanged, as between an RGB and a BGR array"
LIKE_THE_OTHERS = "it is weak, and was accepted for its likeness to the other copies; it may be a similar thing"
NOT_FOLLOWED = "a part has slid further than the bend follows; the alternatives align it"
TURNED = "it is there only turned by {} degrees: on a screen that may be another icon; --angles or angles decides"
REFUSED = "{} refused: {}"
REFUSALS = {
    Rejection.UNEXPLAINED: "for agreeing only in outline, which --min-score or min_score accepts",
    Rejection.LOW_SCORE: "for a low score, which a lower --min-score or min_score accepts",
    Rejection.LIMITS: "for the scale or the angle, which wider limits accept",
    Rejection.STRANGER: "for being unlike the other copies, which --min-score or min_score accepts",
    Rejection.TURNED: "for being turned, which --angles or angles accepts",
    Rejection.CONTENT: "for differing from the template, which --no-exact or exact=False accepts",
    Rejection.COLOUR: "for another colour, which --no-color or color=False accepts",
}

# The corners get a warning if they are uncertain by this many pixels, and by this share of the copy's diagonal.
UNCERTAIN_PIXELS, UNCERTAIN_SHARE = 5.0, 0.02
# Differences get a warning only between graphics that otherwise correlate and score this well.
ALIKE_CORRELATION, ALIKE_SCORE = 0.5, 0.7
LEAST_KEYPOINTS = 3  # fewer make no graph


@dataclass(frozen=True)
class Given:
    """The two images as the user gave them.

    Attributes:
        offset, template_offset: the (x, y) in the scene and in the template of what was searched.
        matcher: the name of the graph matcher.
        refused: the outline in the scene of each real place that a search for every copy did not count.
    """

    pictures: tuple[Picture, Picture]
    offset: tuple[int, int] = (0, 0)
    template_offset: tuple[int, int] = (0, 0)
    matcher: str = ""
    refused: tuple[Array, ...] = ()


@dataclass(frozen=True, eq=False)
class Comparison:
    """What a result works out from the pixels only when it is asked."""

    pair: Pair
    fit: Fit
    offset: tuple[int, int]
    refused: tuple[Array, ...] = ()

    @cached_property
    def score(self) -> float:
        return unless_degenerate(score)(self.pair, self.fit) or 0.0

    @cached_property
    def outlines(self) -> list[Array]:
        """Of the differences, in the scene."""
        outlines = unless_degenerate(differing)(self.pair, self.fit) or []
        return [self.fit.forward(outline) + self.offset for outline in outlines]

    @cached_property
    def unexplained(self) -> list[Array]:
        """The outlines in the scene of its detail that the alignment leaves, if that is much and matches nothing."""
        explanation = None if self.pair.has_room else unless_degenerate(explain)(self.pair, self.fit)
        if explanation is None or not leaves_a_rest(explanation, Budget()):
            return []
        return [self.fit.forward(outline) + self.offset for outline in explanation.rest_outlines()]


def found(choice: Choice, given: Given, is_frame: bool = False, is_best: bool = True) -> Registration:
    """The result for an accepted place, with its warnings.

    A frame of a sequence (`is_frame`) is expected to change, so it gets no warning of differences, parallax or a bend.
    """
    place, pair = choice.place, choice.place.pair
    refined = finished(place)
    warnings: list[Sentence] = []
    if pair.may_bend and choice.alternatives and not pair.has_room:
        refined, explanation = bent_further(place, refined, choice.alternatives[0])
        if explanation is None or leaves_a_rest(explanation, place.budget):
            warnings.append(NOT_FOLLOWED)
        else:  # the bend has joined the parts
            choice = Choice(place)
    fit = refined.fit
    uncertainty = uncertainty_of(pair.model, refined, pair.template.shape)
    warnings += _warnings_of_choice(choice, is_best)

    if place.verdict.by_default is not None:
        cause = place.verdict.by_default.value.partition(";")[0]
        warnings.append(f"it was accepted only for min_score: {cause}")
    elif (richer := against_homography(place, fit, uncertainty, is_best)) is not None:
        fit, uncertainty, advice = richer
        warnings += advice
    fit, _ = pair.limits.imposed(fit)
    comparison = Comparison(place.whole or pair, fit, given.offset, given.refused)

    # The two costly warnings are worked out when they are read. The fallback is for lack of a better one.
    fallback = None if warnings else _warning_of_uncertainty(pair, fit, uncertainty)
    if choice.is_partial:
        fallback = PARTIAL
    if is_frame:
        warnings.append(fallback or "")
    else:
        warnings.append(lambda: relief(place) or fallback)
        warnings.append(lambda: _warning_of_differences(place, comparison))
    if place.is_swapped:
        warnings.append(SWAPPED)

    alternatives = () if is_frame else choice.alternatives  # a frame's result keeps no pixels
    return Registration(
        attempt=place.source.name,
        reason="",
        ambiguous=choice.is_ambiguous,
        _alignment=_alignment(place, fit, uncertainty, given),
        _model=DEFORMABLE if pair.may_bend else pair.model,
        _pictures=given.pictures,
        _warnings=tuple(warnings),
        _scored=comparison,
        alternatives=tuple(found(Choice(other), given, is_best=False) for other in alternatives),
    )


def _warnings_of_choice(choice: Choice, is_best: bool) -> list[str]:
    warnings = []
    if choice.is_ambiguous:
        warnings.append(AMBIGUOUS)
    if choice.place.is_sure and not choice.place.is_real and not choice.place.policy.exact:
        warnings.append(LIKE_THE_OTHERS)
    if choice.place.quarter_turns and is_best:
        warnings.append(TURNED.format(90 * choice.place.quarter_turns))
    return warnings


def _warning_of_uncertainty(pair: Pair, fit: Fit, uncertainty: float) -> str | None:
    diagonal = float(lengths(corners_of(pair.template.shape)[2])) * magnification(fit)
    return UNCERTAIN.format(uncertainty) if uncertainty > max(UNCERTAIN_PIXELS, UNCERTAIN_SHARE * diagonal) else None


def _warning_of_differences(place: Place, comparison: Comparison) -> str | None:
    """Only graphics that are otherwise alike get one: photographs always differ."""
    if place.policy.exact or not place.is_sure or place.evidence.correlation < ALIKE_CORRELATION:
        return None
    if not place.pair.template.cached(is_graphic) or comparison.score <= ALIKE_SCORE or not comparison.outlines:
        return None
    count = len(comparison.outlines)
    return DIFFERENT.format("1 place" if count == 1 else f"{count} places")


def warning_of_refused(refused: Sequence[Place]) -> str:
    """How many real places are not counted, why, and which option accepts them."""
    counts = Counter(place.verdict.rejection for place in refused)
    causes = [
        f"{count} {REFUSALS[rejection]}" if len(counts) > 1 else REFUSALS[rejection]
        for rejection, count in counts.most_common()
        if rejection is not None
    ]
    return REFUSED.format("1 place was" if len(refused) == 1 else f"{len(refused)} places were", "; ".join(causes))


def missed(work: Callable[[], Miss], given: Given) -> Registration:
    """The result of a miss. Most callers only ask whether it was found, so the rest waits until it is read."""
    later = DeferredMiss(work)
    return Registration(lambda: later.miss.reason, _pictures=given.pictures, _scored=later, _miss=later)


def explained(search: Search, given: Given, mirrored: Place | None = None) -> Miss:
    """Why a search found nothing, and how near it came. `mirrored` is the mirror image, if that would have matched."""
    tried = ", ".join(dict.fromkeys(search.proposer.tried))
    keypoints = _keypoints(search, given)
    nearest = mirrored or nearest_miss(search.places.judged)
    if nearest is None:
        return Miss(_why_nothing_was_proposed(keypoints, tried), keypoints)

    x, y = nearest.centre + given.offset
    where = f"best score {nearest.score:.2f}, centred at x {x:z.0f}, y {y:z.0f}"
    rejection = nearest.verdict.rejection
    reason = f"{MIRROR} ({where})" if rejection is None else f"{rejection.value} ({where}; tried {tried})"
    return Miss(reason, keypoints, unless_degenerate(_alignment)(nearest, nearest.fit, np.inf, given), nearest.score)


def _keypoints(search: Search, given: Given) -> tuple[Array, ...]:
    """The template's and the scene's, from the problem that had the most. Empty if there was no problem."""
    if not search.proposer.problems:
        return ()
    fullest = max(search.proposer.problems, key=lambda problem: len(problem.query) + len(problem.target))
    return tuple(points_of(graph) for graph in _graphs(fullest, affine(1.0, given.template_offset), given))


def _why_nothing_was_proposed(keypoints: tuple[Array, ...], tried: str) -> str:
    counts = [len(points) for points in keypoints] or [0, 0]
    if min(counts) >= LEAST_KEYPOINTS:
        return f"{NO_STRUCTURE} (tried {tried})"
    role = "template" if counts[0] <= counts[1] else "scene"
    return f"the {role} has too few keypoints ({min(counts)})"


def _alignment(place: Place, fit: Fit, uncertainty: float, given: Given) -> Alignment:
    """The alignment between the images as given, undoing any flip and any crop."""
    template, scene = given.pictures
    searched = place.pair.template
    to_template = affine(1.0, given.template_offset) @ (flip_of(searched.shape) if place.is_mirrored else np.eye(3))
    as_given = Fit(
        affine(1.0, given.offset) @ fit.matrix @ np.linalg.inv(to_template),
        project(to_template, fit.template_points),
        fit.scene_points + given.offset,
        None if fit.bend is None else fit.bend.mapped(to_template),
    )
    uncertainty *= (template.area / searched.area) ** 0.5  # the whole's corners lie that much further out
    matches = place.hypothesis.matches
    support = None
    if matches is not None:
        support = Support(*_graphs(matches.problem, to_template, given), matches.pairs, given.matcher)
    extents = template.raster.extent, scene.raster.extent
    return Alignment.of(as_given, corners_of(template.shape), extents, uncertainty, support=support)


def _graphs(problem: Problem, to_template: Array, given: Given) -> tuple[Graph, Graph]:
    def moved(graph: Graph, matrix: Array) -> Graph:
        return Graph(len(graph), graph.edges, positions=project(matrix, points_of(graph)))

    to_scene = affine(1.0, given.offset) @ problem.to_scene
    return moved(problem.query, to_template @ problem.to_template), moved(problem.target, to_scene)
