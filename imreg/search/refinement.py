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
from imreg.search.budget import Budget, is_worth_refining
from imreg.search.distances import APART_PIXELS, distance_between, is_stationary
from imreg.verify.likeness import Likeness
from imreg.verify.measure import AMPLE, Evidence, Measure
from imreg.verify.score import score
from imreg.verify.verdict import margin_of, strength_of

Refiner = Callable[[Pair, Fit], Refined | None]

SMALL_AREA = 162**2  # pixels; a smaller copy holds too few windows to track
# The measure is too coarse to see a fraction of a pixel. So the first refinement wins even if it loses this share of
# the start's significance, and a later one, which is less exact, must gain this share.
FIRST_MAY_LOSE, LATER_MUST_GAIN = 0.1, 0.15


class KeypointMeasure(Measure):
    """The measure under `geometry_only`: the significance of the paired keypoints, which reads no pixel."""

    def __init__(self, hypothesis: Hypothesis):
        self.fit = hypothesis.fit
        self.significance = hypothesis.prior
        self.evidence = Evidence(hypothesis.prior)


class Measured(NamedTuple):
    """A transform with its measure."""

    refined: Refined
    measure: Measure

    @property
    def margin(self) -> float:
        return margin_of(self.measure.evidence)

    def is_whole(self, budget: Budget) -> bool:
        return self.refined.inlier_ratio > budget.whole_inlier_ratio

    def is_settled(self, budget: Budget) -> bool:
        if self.refined.inlier_ratio <= budget.settled_inlier_ratio or self.margin <= budget.settled_margin:
            return False
        return self.is_whole(budget) or strength_of(self.measure.evidence) > budget.clear_strength

    def likeness(self, pair: Pair, fit: Fit, is_exact: bool) -> Likeness:
        """Under `fit`, which is this transform brought within the limits. It is anchored where the measure is."""
        return Likeness(pair, replace(self.measure.fit, matrix=fit.matrix), is_exact)


def by_keypoints(hypothesis: Hypothesis) -> Measured:
    return Measured(Refined(hypothesis.fit, inlier_ratio=0.0), KeypointMeasure(hypothesis))


def unrefined(pair: Pair, hypothesis: Hypothesis) -> Measured:
    return _measured(pair, Refined(hypothesis.fit, inlier_ratio=0.0))


def refine(pair: Pair, hypothesis: Hypothesis, budget: Budget) -> Measured:
    """The best plane for a hypothesis. Only a final answer is bent."""
    pair = replace(pair, may_bend=False)
    if hypothesis.is_final:
        return unrefined(pair, hypothesis)
    best = _by_turns(pair, hypothesis, budget)
    # Along stripes or around a disc a rich model drifts, so a real shift also competes as a shift.
    is_shift = np.array_equal(hypothesis.fit.matrix[:, :2], np.eye(3)[:, :2])
    if is_shift and best.measure.parameters > PARAMETERS["translation"] and unrefined(pair, hypothesis).margin >= 1:
        plain = _by_turns(replace(pair, model="translation"), replace(hypothesis, aligned=None), budget)
        is_more_significant = best.measure.significance > plain.measure.significance
        if not (is_more_significant and score(pair, best.measure.fit) > score(pair, plain.measure.fit)):
            return plain
    return best


def _by_turns(pair: Pair, hypothesis: Hypothesis, budget: Budget) -> Measured:
    best = unrefined(pair, hypothesis) if hypothesis.aligned is None else _measured(pair, hypothesis.aligned.refined)
    is_small = pair.template.area * min(magnification(hypothesis.fit), 1) ** 2 < SMALL_AREA
    if not is_small and hypothesis.prior < PLAUSIBLE and best.measure.abandon_below(budget.worth_refining[0]):
        return best

    for tried, refiner in enumerate(_refiners(pair, hypothesis.fit, is_small)):
        # A pixel's error hides a small copy from the measure, so it is refined once whatever its start shows.
        is_owed = hypothesis.prior > 0 or (is_small and tried == 0 and hypothesis.aligned is None)
        if best.is_settled(budget) or not (is_owed or is_worth_refining(best.measure.agreement, tried, budget)):
            break
        checkpoint()
        refined = unless_degenerate(refiner)(pair, best.refined.fit)
        if refined is not None and not _slides_onto_the_sensor(pair, best, refined.fit):
            best = _better(best, _measured(pair, refined), hypothesis, budget)
    return best


def _measured(pair: Pair, refined: Refined) -> Measured:
    return Measured(refined, Measure(pair, refined.fit.matrix))


def _slides_onto_the_sensor(pair: Pair, best: Measured, refined: Fit) -> bool:
    """Whether a refiner has left a real motion for the pattern that is fixed to the sensor."""
    has_slid = is_stationary(pair, refined) and distance_between(refined, best.refined.fit.matrix) > APART_PIXELS
    return has_slid and best.margin >= 1


def _better(best: Measured, latest: Measured, hypothesis: Hypothesis, budget: Budget) -> Measured:
    is_first = best.refined.fit is hypothesis.fit
    if is_first and latest.is_settled(budget) and latest.measure.evidence.significance > AMPLE:
        return latest  # this spares the finest octaves of both
    gain = -FIRST_MAY_LOSE if is_first else LATER_MUST_GAIN
    needed = best.measure.significance + gain * abs(best.measure.significance)
    return latest if latest.measure.significance > needed else best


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
