"""The places that a search has decided on, and the choice among them."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.geometry.limits import local_map, magnification, similarity_of
from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.propose.source import Hypothesis
from imreg.search.decision import Decision, are_apart
from imreg.threads import each
from imreg.verify.colour import Colours
from imreg.verify.policy import Objection
from imreg.verify.score import change_of_shade

# A rival is about as good if it has this fraction of the best significance. The first value is for another pose or
# period, and the second for a separate copy.
AS_GOOD = 0.75, 0.2
MOST_UNSEEN = 1 / 3  # the fraction of a further copy that may be out of view
# Penalties that multiply 1 - score: for a factor of e in scale, for a radian of rotation, and for being out of view.
HANDICAP = 2.0, 1.0, 4.0


@dataclass
class Places:
    """Every decision so far, in order. `accepted` leaves out weaker alignments to a look-alike that was refused."""

    decisions: list[Decision] = field(default_factory=list)
    accepted: list[Decision] = field(default_factory=list)
    _boxes: Array = field(default_factory=lambda: np.empty((0, 4)))

    def add(self, decision: Decision) -> None:
        near = self._near(decision.box)
        self.decisions.append(decision)
        self._boxes = np.vstack([self._boxes, decision.box])
        if decision.objection is None and not any(_rules_out(other, decision) for other in near):
            self.accepted.append(decision)
        if lesser := [other for other in near if _rules_out(decision, other)]:
            self.accepted = [other for other in self.accepted if other not in lesser]

    def knows(self, pair: Pair, hypothesis: Hypothesis) -> bool:
        """Whether a start was tried before with as much care, or is so near a clear answer that it would end there."""
        fit, points = hypothesis.fit, hypothesis.fit.forward(hypothesis.fit.template_points)
        near = self._near(np.concatenate([points.min(axis=0), points.max(axis=0)]))
        near = [other for other in near if other.is_real or not other.hypothesis.promise <= 0 < hypothesis.promise]
        if not (others := [other for other in near if other.pair.is_mirrored == pair.is_mirrored]):
            return False
        matrices = np.reshape([(other.fit.matrix, other.hypothesis.fit.matrix) for other in others], (-1, 2, 3, 3))
        apart = np.median(lengths(project(matrices, fit.template_points) - points), axis=2)
        shares = np.array([0.03 if other.is_settled or other.is_across_sensors else 0.002 for other in others])
        return bool((apart.min(axis=1) < 0.7 + shares * lengths(np.ptp(fit.scene_points, axis=0))).any())

    def is_taken(self, pair: Pair, fit: Fit) -> bool:
        """Whether a further copy cannot lie at this fit.

        That is so if a clear copy of the same size is already there, or if too much of the place is out of view.
        """
        outline = project(fit.matrix, corners_of(pair.template.shape)).clip(-1e7, 1e7).astype(np.float32)
        near = self._near(np.concatenate([outline.min(axis=0), outline.max(axis=0)]))
        clear = (other for other in near if other.objection is None and other.is_settled)
        is_covered = any(_shared_share(cv2.convexHull(outline), other.outline) > 0.8 for other in clear)
        return is_covered or (bool(self.accepted) and _unseen(pair, fit) > 1.05 * MOST_UNSEEN)

    def explains(self, points: Array) -> Array:
        """Which of (n, 2) points in the scene lie within a clear copy."""
        is_inside = np.zeros(len(points), bool)
        for copy in (copy for copy in self.accepted if copy.is_settled and copy.doubt is None):
            rows = np.flatnonzero(((points > copy.box[:2]) & (points < copy.box[2:])).all(axis=1))
            own = project(np.linalg.inv(copy.fit.matrix), points[rows])
            is_inside[rows] |= ((own > 0) & (own < copy.pair.template.shape[::-1])).all(axis=1)
        return is_inside

    def _near(self, box: Array) -> list[Decision]:
        """The decisions whose boxes meet this box. Comparing only those keeps a search for many copies fast."""
        meets = ((self._boxes[:, :2] <= box[2:]) & (self._boxes[:, 2:] >= box[:2])).all(axis=1)
        return [self.decisions[index] for index in np.flatnonzero(meets)]

    def best(self) -> tuple[Decision, bool]:
        """The answer, and whether a different one is about as good. A tie goes to the one nearest to `initial`."""
        if len(self.accepted) == 1:
            return self.accepted[0], False
        best = max(self.accepted, key=_merit)
        if best.doubt is None:
            challengers = [other for other in self.accepted if _challenges(other, best)]
            best = max(challengers, key=lambda decision: decision.likeness.score, default=best)
        rivals = [other for other in self.accepted if other.doubt is best.doubt and differ(other, best)]
        tied = [best, *(other for other in rivals if _is_as_good(other, best))]
        if len(tied) == 1 or best.pair.initial is None:
            return best, len(tied) > 1
        nearest = min(tied, key=_from_start)
        return nearest, any(differ(o, nearest) and _from_start(nearest) > 0.8 * _from_start(o) for o in tied)

    def copies(self) -> list[Decision]:
        """The best pose in each place, by score. A further copy must be mostly in view."""
        accepted = set(self.accepted)
        rivals = {
            one: [o for o in self._near(one.box) if o is not one and o in accepted and covers(one, o)]
            for one in accepted
        }
        chosen = {decision for decision in accepted if not rivals[decision]}  # these need not be measured in full
        for decision in sorted((one for one in self.accepted if rivals[one]), key=_merit, reverse=True):
            if chosen.isdisjoint(rivals[decision]):
                chosen.add(decision)
        kept = [one for one in self.accepted if one in chosen and _unseen(one.pair, one.fit) <= MOST_UNSEEN]
        kept = kept or [max(self.accepted, key=_merit)]
        usual = float(np.median([decision.measure.evidence.margin for decision in kept]))
        # A marginal place among far clearer copies is a part of one of them, or luck.
        kept = [copy for copy in kept if copy.policy.min_score is not None or _stands_beside(copy, usual)]
        if not all(map(is_swapped, kept)):  # some copy agrees unswapped, so the channel order is right
            kept = [decision for decision in kept if not is_swapped(decision)]
        scores = each(lambda decision: decision.likeness.score, kept, 2)
        return [kept[row] for row in np.argsort(np.negative(scores), kind="stable")]

    def nearest_miss(self) -> Decision | None:
        """The most significant of the refused places that passed the most checks.

        If they were refused for `min_score`, it is the one with the highest score.
        """
        order = list(Objection)
        refused = [(order.index(other.objection), other) for other in self.decisions if other.objection is not None]
        last = max((rank for rank, _ in refused), default=0)
        furthest = [other for rank, other in refused if rank == last]
        if furthest and furthest[0].objection is Objection.LOW_SCORE:
            return max(furthest, key=lambda other: other.likeness.score)
        return max(furthest, key=lambda other: other.measure.evidence.significance, default=None)


def is_swapped(decision: Decision) -> bool:
    return decision.policy.color and decision.likeness.colours is Colours.SWAPPED


def differ(first: Decision, second: Decision) -> bool:
    """Whether two decisions are different answers, not one answer measured twice."""
    share = 0.02 if first.is_stationary == second.is_stationary else 0.0
    return first.pair.is_mirrored != second.pair.is_mirrored or are_apart(first.fit, second.fit, share)


def covers(first: Decision, second: Decision) -> bool:
    """Whether two lie in one place. Real copies may overlap, or a small one lie within the outline of a large one.

    But a far weaker place that overlaps another is the same copy, off by a period.
    """
    shared = cv2.intersectConvexConvex(first.outline, second.outline)[0]
    small, large = sorted(map(cv2.contourArea, (first.outline, second.outline)))
    if shared < 0.25 * small or first.doubt or second.doubt:
        return shared >= 0.5 * small
    weak, strong = sorted(decision.measure.significance for decision in (first, second))
    return shared >= 0.6 * max(small, large / 2) or weak < 0.4 * strong


def _stands_beside(copy: Decision, usual_margin: float) -> bool:
    return copy.policy.exact or copy.measure.evidence.margin > min(usual_margin / 3, 1.5)


def _rules_out(refused: Decision, other: Decision) -> bool:
    """Whether `other` is a weaker alignment to a refused look-alike, and so is no match either.

    A `min_score` turns this rule off.
    """
    is_look_alike = refused.objection in (Objection.CONTENT, Objection.COLOUR) and refused.policy.min_score is None
    return (
        is_look_alike
        and covers(refused, other)
        and AS_GOOD[0] * refused.measure.significance > other.measure.significance
    )


def _merit(decision: Decision) -> tuple[bool, bool, float]:
    """A sort key.

    Places that the default rules accept come first, ranked by significance. The rest are ranked by score. Among
    thousands of rotated and scaled places some score well by luck, and a sliver of overlap always does, so a place is
    penalised for its scale, its rotation and the part that is out of view.
    """
    factor = complex(np.log(similarity_of(local_map(decision.fit))))
    handicap = HANDICAP[0] * abs(factor.real) + HANDICAP[1] * min(abs(factor.imag) + decision.pair.is_mirrored, 1.0)
    unseen = _unseen(decision.pair, decision.fit)
    if decision.doubt is None:  # this settles ties: between the poses of a symmetric copy, or the rows of a table
        weight = 1 - 0.01 * min(handicap, 1) - 2 * min(unseen, 0.1)
        return True, not is_swapped(decision), decision.measure.significance * weight
    lacking = 1.01 - decision.likeness.score * min(1.5 - unseen, 1) + change_of_shade(decision.pair, decision.fit)
    return False, not is_swapped(decision), -lacking * (1 + handicap + HANDICAP[2] * unseen)


def _challenges(other: Decision, best: Decision) -> bool:
    """Whether a less significant answer is plainly the more alike.

    Significance favours faint, irregular detail: a sensor's grain over a planet, or words that nearly meet over ruled
    lines that do. In the score only strong contrast counts.
    """
    if other.doubt is not None or not are_apart(other.fit, best.fit, share=0.0):
        return False
    if best.is_stationary:
        return other.likeness.score > best.likeness.score
    is_in_view = _unseen(other.pair, other.fit) < _unseen(best.pair, best.fit) + 0.1
    is_comparable = other.measure.evidence.margin > 3 and covers(other, best) and is_in_view
    return is_comparable and other.likeness.score > max(best.likeness.score + 0.3, 0.75)


def _is_as_good(other: Decision, best: Decision) -> bool:
    if best.doubt is not None or other.is_stationary != best.is_stationary:
        return other.likeness.score >= 0.9 * best.likeness.score
    is_period = best.measure.evidence.repeats or other.measure.evidence.repeats
    least = AS_GOOD[0] if covers(other, best) or is_period else AS_GOOD[1]
    return is_swapped(other) == is_swapped(best) and _merit(other)[2] >= least * _merit(best)[2]


def _unseen(pair: Pair, fit: Fit) -> float:
    """The share of the smaller image that lies outside the other."""
    smaller = min(np.prod(corners_of(pair.template.shape)[2]), pair.scene.area / max(magnification(fit), 1e-6) ** 2)
    return max(1 - pair.overlap_area(fit.matrix) / max(smaller, 1.0), 0.0)


def _shared_share(first: Array, second: Array) -> float:
    """The intersection of two convex outlines, as a fraction of the larger one's area."""
    return cv2.intersectConvexConvex(first, second)[0] / max(cv2.contourArea(first), cv2.contourArea(second), 1.0)


def _from_start(decision: Decision) -> float:
    corners, start = corners_of(decision.pair.template.shape), decision.pair.initial
    assert start is not None
    return float(lengths(project(decision.fit.matrix, corners) - project(start, corners)).mean())
