"""From a hypothesis to a decision: refine it, measure it, and apply the policy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, lengths, project
from imreg.deadline import checkpoint
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import local_map, magnification, similarity_of
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.propose.source import PROMISING, Hypothesis
from imreg.refine.batch import Aligned
from imreg.refine.bending import by_windows, polarity_of
from imreg.refine.direct import AREA, directly, from_coarse
from imreg.refine.icp import by_closest_points, is_symbol_in_drawing
from imreg.refine.refined import Refined
from imreg.refine.tracking import by_tracking
from imreg.trace import Measures
from imreg.verify.evidence import DECISIVE, REAL, LayoutMeasure, Measure
from imreg.verify.policy import Likeness, Objection, Policy, doubt_of, objection_to
from imreg.verify.score import score

MARGINAL = 1.5  # margin below which a place is worth more work
Refiner = Callable[[Pair, Fit], Refined | None]


@dataclass(frozen=True, eq=False)
class Decision:
    """All that is known of one place. The hypothesis and its source are kept only to be reported."""

    pair: Pair
    policy: Policy
    source: str
    hypothesis: Hypothesis
    refined: Refined
    measure: Measure | LayoutMeasure
    is_within_limits: bool

    @property
    def fit(self) -> Fit:
        return self.refined.fit

    @property
    def is_real(self) -> bool:
        return self.measure.evidence.margin >= 1

    @property
    def is_settled(self) -> bool:
        """Whether it is clearly real and agrees all over. Else it may be a compromise between two better answers."""
        evidence = self.measure.evidence
        is_whole = self.refined.inlier_ratio > (0.3 if evidence.correlation > 0.6 else 0.65) or self.hypothesis.is_final
        return is_whole and evidence.margin > 2 and not self.is_stationary

    @property
    def is_across_sensors(self) -> bool:
        """Whether it is clearly real though the images look unlike. Such images never agree all over."""
        evidence = self.measure.evidence
        return evidence.margin > 4 and evidence.correlation < 0.45 and not self.is_stationary

    @cached_property
    def is_stationary(self) -> bool:
        return self.pair.is_stationary(self.fit)

    @cached_property
    def likeness(self) -> Likeness:
        return Likeness(self.pair, self.fit, self.policy.exact)

    @cached_property
    def doubt(self) -> Objection | None:
        return doubt_of(self.measure.evidence, self.likeness, self.is_within_limits, self.policy)

    @cached_property
    def objection(self) -> Objection | None:
        return objection_to(self.doubt, self.likeness, self.policy)

    @cached_property
    def outline(self) -> Array:
        """The template's convex outline in the scene."""
        corners = project(self.fit.matrix, corners_of(self.pair.template.shape))
        return cv2.convexHull(corners.clip(-1e7, 1e7).astype(np.float32))

    @cached_property
    def box(self) -> Array:
        """The outline's left, top, right and bottom."""
        return np.concatenate([self.outline.min(axis=(0, 1)), self.outline.max(axis=(0, 1))])

    @property
    def centre(self) -> Array:
        return project(self.fit.matrix, corners_of(self.pair.template.shape).mean(axis=0)[None])[0]

    def traced(self) -> Measures:
        evidence, pose, (x, y) = self.measure.evidence, complex(similarity_of(local_map(self.fit))), self.centre
        measures = {"x": x, "y": y, "angle": float(np.angle(pose, deg=True)), "scale": abs(pose)}
        measures |= {"parameters": self.measure.parameters, "significance": evidence.significance}
        measures |= {"correlation": evidence.correlation, "inlier ratio": evidence.inlier_ratio}
        margin = evidence.margin
        if self.policy.exact and self.doubt in (None, Objection.CONTENT):
            measures["difference"] = self.likeness.difference
            margin = min(margin, 1 / max(self.likeness.difference, 1e-3))
        return measures, margin if (margin >= 1) == (self.doubt is None) else None


class Measured(NamedTuple):
    refined: Refined
    measure: Measure


@unless_degenerate
def decided(pair: Pair, policy: Policy, source: str, hypothesis: Hypothesis) -> Decision | None:
    """None if no camera could give the hypothesis."""
    if not is_plausible(hypothesis.fit):
        return None
    measure: Measure | LayoutMeasure
    refined, measure = Refined(hypothesis.fit, 0.0), LayoutMeasure(hypothesis.promise)
    if hypothesis.aligned is not None:
        refined, measure = _of_batch(replace(pair, may_bend=False), hypothesis.aligned)
        is_worth_more = hypothesis.promise > 0 or pair.must_answer or not (policy.exact or pair.every_copy)
        if is_worth_more and (measure.evidence.margin < MARGINAL or hypothesis.aligned.correlation < 0.5):
            hypothesis = replace(hypothesis, aligned=None)
    if hypothesis.aligned is None and not pair.geometry_only:
        refined, measure = best_refinement(replace(pair, may_bend=False), hypothesis)
    fit, is_within = pair.limits.imposed(refined.fit)
    decision = Decision(pair, policy, source, hypothesis, refined._replace(fit=fit), measure, is_within)
    _ = decision.objection  # measured here, where degenerate arithmetic is caught
    return decision


def _of_batch(pair: Pair, aligned: Aligned) -> Measured:
    """Measure a place that was aligned in a batch. If it is marginal, simpler models compete with it."""
    best = Measured(aligned.refined, Measure(pair, aligned.refined.fit))
    if not 0.5 < best.measure.evidence.margin < MARGINAL:
        return best
    fits = [replace(aligned.refined.fit, matrix=matrix) for matrix in aligned.simpler[::2]]
    options = [best, *(Measured(aligned.refined._replace(fit=fit), Measure(pair, fit)) for fit in fits)]
    return max(options, key=lambda option: option.measure.significance)


def best_refinement(pair: Pair, hypothesis: Hypothesis) -> Measured:
    """Each refiner goes on from the best transform so far, and the measure says which that is."""
    best = start = Measured(Refined(hypothesis.fit, 0.0), Measure(pair, hypothesis.fit))
    is_small = pair.template.area * min(magnification(hypothesis.fit), 1) ** 2 < 1.6 * AREA
    if not is_small and hypothesis.promise < PROMISING and not pair.must_answer and start.measure.glance < REAL / 5:
        return start._replace(measure=start.measure.at_a_glance())
    for rank, refiner in enumerate(() if hypothesis.is_final else _refiners(pair, hypothesis.fit, is_small)):
        is_worth_it = hypothesis.promise > 0 or (is_small and not rank)
        if not is_worth_it and not best.measure.exceeds(min(rank + 1, 3) * REAL / 5, gross=True):
            break
        checkpoint()
        if (refined := unless_degenerate(refiner)(pair, best.refined.fit)) is None:
            continue
        latest = Measured(refined, Measure(pair, refined.fit))
        if refined.inlier_ratio > 0.5 and latest.measure.evidence.is_decisive and not pair.is_stationary(refined.fit):
            return latest
        # The measure is too coarse to see a fraction of a pixel. So a first refinement that nearly ties with the start
        # wins, and a later one, which is less exact, must be clearly better.
        has_gained = is_better(pair, latest, best, 0.9 if best is start else 1.15)
        best = latest if has_gained else best
        is_settled = best.refined.inlier_ratio > (0.5 if refiner is directly else 0.3) or (rank and not has_gained)
        if is_settled and best is not start and best.measure.evidence.margin > MARGINAL:
            break
    if best.measure.evidence.margin < 1 and hypothesis.matches is None and pair.must_answer:
        return start  # refining on noise only distorts a place
    if pair.model != "translation" and (shift := _plain_rival(hypothesis, start, best)) is not None:
        plain = best_refinement(replace(pair, model="translation"), shift)
        return best if is_better(pair, best, plain) else plain
    return best


def _plain_rival(hypothesis: Hypothesis, start: Measured, best: Measured) -> Hypothesis | None:
    """A pure translation that may beat the refined answer.

    It is the start, or else the translation nearest to a modest answer that refinement may have distorted.
    """
    if start.measure.parameters == 2 and start.measure.exceeds(max(REAL, best.measure.significance) / 2):
        return hypothesis
    fit = best.refined.fit
    moves = project(fit.matrix, fit.template_points) - fit.template_points
    if hypothesis.is_final or best.measure.parameters == 2 or lengths(moves - moves.mean(axis=0)).max() > 2:
        return None
    shift = replace(hypothesis, fit=replace(fit, matrix=affine(1.0, moves.mean(axis=0))))
    return shift if 1 < best.measure.evidence.margin < 2 else None


def is_better(pair: Pair, first: Measured, second: Measured, share: float = 1.0) -> bool:
    """Whether the first has more than this `share` of the second's significance.

    A sensor's fixed pattern is very significant, but faint. So between a real answer that stays put and a real one that
    clearly moves, the score decides, in which only strong contrast counts.
    """
    fits = first.refined.fit, second.refined.fit
    is_contested = pair.is_stationary(fits[0]) != pair.is_stationary(fits[1]) and are_apart(*fits, share=0.0)
    if is_contested and min(option.measure.evidence.margin for option in (first, second)) >= 1:
        return score(pair, fits[0]) > score(pair, fits[1])
    if first.measure.exceeds(DECISIVE) and first.measure.glance > max(share, 1) * 1.05 * second.measure.glance > 0:
        return True  # this avoids measuring the finest octaves of both
    return first.measure.significance > second.measure.significance - (1 - share) * abs(second.measure.significance)


def are_apart(first: Fit, second: Fit, share: float = 0.02) -> bool:
    """Whether two fits are different answers: apart by 3 pixels, and by this `share` of their extent."""
    points = first.template_points
    apart = np.median(lengths(project(first.matrix, points) - project(second.matrix, points)))
    return bool(apart > max(3.0, share * float(lengths(np.ptp(first.scene_points, axis=0)))))


def _refiners(pair: Pair, start: Fit, is_small: bool) -> list[Refiner]:
    """The refiners to try, with the most exact for this pair first.

    On large, alike images tracking runs again last, from the better start that the others may give it.
    """
    if is_symbol_in_drawing(pair):
        return [by_closest_points, directly]
    if is_small:
        return [directly, from_coarse, by_tracking, by_windows]
    is_alike = polarity_of(pair, start) > 0
    return [by_tracking, by_windows, directly, by_tracking] if is_alike else [by_windows, by_tracking]
