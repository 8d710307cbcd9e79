"""From a hypothesis to an exact transform. The refiners take turns, and the measure says which result is best."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imreg.deadline import checkpoint
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import PARAMETERS, Fit
from imreg.images.pair import Pair
from imreg.propose.source import PLAUSIBLE, Hypothesis
from imreg.refine.bending import by_windows, polarity_of
from imreg.refine.direct import directly, from_coarse
from imreg.refine.icp import by_closest_points, is_symbol_in_drawing
from imreg.refine.refined import Refined
from imreg.refine.tracking import by_tracking
from imreg.search.budget import Budget, needed_to_refine
from imreg.search.distances import APART_PIXELS, distance_between, is_stationary
from imreg.verify.likeness import Likeness
from imreg.verify.measure import Evidence, Measure
from imreg.verify.score import score
from imreg.verify.verdict import margin_of, strength_of

Refiner = Callable[[Pair, Fit], Refined | None]

SMALL_AREA = 162**2  # pixels; a smaller copy holds too few windows to track
# The measure is too coarse to see a fraction of a pixel. So the first refinement wins even if it loses this share of
# the start's significance, and a later one, which is less exact, must gain this share.
FIRST_MAY_LOSE, LATER_MUST_GAIN = 0.1, 0.15
PLAIN_GAIN = 16.0  # from this coarse significance on, such a gain in the coarse octaves is no luck


class KeypointMeasure(Measure):
    """The measure under `geometry_only`: the significance of the paired keypoints, which reads no pixel."""

    def __init__(self, pair: Pair, hypothesis: Hypothesis):
        super().__init__(pair, hypothesis.fit.matrix)
        self.evidence = Evidence(hypothesis.prior)
        self.full_significance = hypothesis.prior


class Measured(NamedTuple):
    """A transform with its measure. Unless it `is_refined`, it is the hypothesis as it came."""

    refined: Refined
    measure: Measure
    is_refined: bool = True

    @property
    def margin(self) -> float:
        return margin_of(self.measure.evidence)

    def agrees_all_over(self, budget: Budget) -> bool:
        return self.refined.inlier_ratio > budget.all_over_inlier_ratio

    def is_settled(self, budget: Budget) -> bool:
        if self.refined.inlier_ratio <= budget.settled_inlier_ratio or self.margin <= budget.settled_margin:
            return False
        return self.agrees_all_over(budget) or strength_of(self.measure.evidence) > budget.settled_strength

    def likeness(self, pair: Pair, fit: Fit, is_exact: bool) -> Likeness:
        """Under `fit`, which is this transform brought within the limits. It is anchored where the measure is."""
        return Likeness(pair, replace(self.measure.fit, matrix=fit.matrix), is_exact)


def by_keypoints(pair: Pair, hypothesis: Hypothesis) -> Measured:
    return Measured(Refined(hypothesis.fit, inlier_ratio=0.0), KeypointMeasure(pair, hypothesis), is_refined=False)


def unrefined(pair: Pair, hypothesis: Hypothesis) -> Measured:
    return Measured(Refined(hypothesis.fit, inlier_ratio=0.0), Measure(pair, hypothesis.fit.matrix), is_refined=False)


def refine(pair: Pair, hypothesis: Hypothesis, budget: Budget) -> Measured:
    """The best plane for a hypothesis. Only a final answer is bent."""
    pair = replace(pair, may_bend=False)
    if hypothesis.skips_refinement:
        return unrefined(pair, hypothesis)
    best = _by_turns(pair, hypothesis, budget)
    if _may_have_drifted(pair, hypothesis, best):
        plain = _by_turns(replace(pair, model="translation"), replace(hypothesis, aligned=None), budget)
        is_more_significant = best.measure.full_significance > plain.measure.full_significance
        if not (is_more_significant and score(pair, best.measure.fit) > score(pair, plain.measure.fit)):
            return plain
    return best


def _may_have_drifted(pair: Pair, hypothesis: Hypothesis, best: Measured) -> bool:
    """Whether a real shift has become something richer. Along stripes or around a disc, a rich model drifts."""
    was_shift = np.array_equal(hypothesis.fit.matrix[:, :2], np.eye(3)[:, :2])
    if not was_shift or best.measure.parameters == PARAMETERS["translation"]:
        return False
    return best.margin >= 1 and unrefined(pair, hypothesis).margin >= 1


def _by_turns(pair: Pair, hypothesis: Hypothesis, budget: Budget) -> Measured:
    """Each refiner goes on from the best transform so far, until that is settled or no longer worth the work."""
    aligned = hypothesis.aligned
    best = unrefined(pair, hypothesis) if aligned is None else _measured(pair, aligned.refined)
    if best.is_settled(budget):
        return best
    is_small = pair.template.area * min(magnification(hypothesis.fit), 1) ** 2 < SMALL_AREA
    is_long_shot = not is_small and hypothesis.prior < PLAUSIBLE
    if is_long_shot and best.measure.coarse_significance < needed_to_refine(0, budget):
        best.measure.abandon()
        return best

    # A start may be right and yet too rough for the measure to see: if its source believes it, or if it is small.
    owed = budget.refiners_if_likely if hypothesis.prior > 0 else int(is_small and not best.is_refined)
    for tried, refiner in enumerate(_refiners(pair, hypothesis.fit, is_small)):
        if tried >= owed and not best.measure.agrees_beyond(needed_to_refine(tried, budget)):
            break
        checkpoint()
        refined = unless_degenerate(refiner)(pair, best.refined.fit)
        if refined is None or _slides_onto_the_sensor(pair, best, refined.fit):
            continue
        latest = _measured(pair, refined)
        if _is_gain(latest, best, budget):
            best = latest
        if latest.is_settled(budget) and best.is_refined:  # whether or not it gained, more work will not
            break
    return best


def _measured(pair: Pair, refined: Refined) -> Measured:
    return Measured(refined, Measure(pair, refined.fit.matrix))


def _slides_onto_the_sensor(pair: Pair, best: Measured, refined: Fit) -> bool:
    """Whether a refiner has left a real motion for the pattern that is fixed to the sensor."""
    has_slid = is_stationary(pair, refined) and distance_between(refined, best.refined.fit.matrix) > APART_PIXELS
    return has_slid and best.margin >= 1


def _is_gain(latest: Measured, best: Measured, budget: Budget) -> bool:
    if not best.is_refined and latest.is_settled(budget):
        return True  # so the start need not be measured
    if latest.measure.coarse_significance > max((1 + LATER_MUST_GAIN) * best.measure.coarse_significance, PLAIN_GAIN):
        return True  # so the fine octaves need not be compared
    gain = LATER_MUST_GAIN if best.is_refined else -FIRST_MAY_LOSE
    so_far = best.measure.full_significance
    return latest.measure.full_significance > so_far + gain * abs(so_far)


def _refiners(pair: Pair, start: Fit, is_small: bool) -> Iterator[Refiner]:
    """The most exact for this pair first."""
    if is_symbol_in_drawing(pair):
        yield from (by_closest_points, directly)
    elif is_small:
        yield from (directly, from_coarse, by_tracking, by_windows)
    elif polarity_of(pair, start) > 0:  # tracking runs again last, from the better start that the others may give it
        yield from (by_tracking, by_windows, directly, by_tracking)
    else:
        yield from (by_windows, _by_tracking_if_alike)


def _by_tracking_if_alike(pair: Pair, start: Fit) -> Refined | None:
    """Images that seemed to be of two sensors may prove alike once they are better aligned."""
    return by_tracking(pair, start) if polarity_of(pair, start) > 0 else None
