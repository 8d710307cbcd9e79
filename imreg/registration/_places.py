"""The places that a search has decided on, and the choice among them."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from imreg._arrays import corners_of, lengths, project
from imreg.geometry._limits import local_map, magnification, similarity_of
from imreg.geometry._transforms import Fit
from imreg.images._pair import Pair
from imreg.registration._decision import Decision, are_apart
from imreg.verify._colour import Colours
from imreg.verify._policy import Objection
from imreg.verify._score import change_of_shade

AS_GOOD = 0.75, 0.2  # of the best significance: for another pose or period, and for another copy
HANDICAP = 2.0, 1.0, 4.0  # on what a score lacks of 1: for a factor of e in scale, a radian, and being out of view


@dataclass
class Places:
    """Every decision so far, in order. `accepted` leaves out the lesser views of a place that was refused."""

    decisions: list[Decision] = field(default_factory=list)
    accepted: list[Decision] = field(default_factory=list)

    def add(self, decision: Decision) -> None:
        self.decisions.append(decision)
        if decision.objection is None and not any(_rules_out(other, decision) for other in self.decisions):
            self.accepted.append(decision)
        self.accepted = [other for other in self.accepted if not _rules_out(decision, other)]

    def knows(self, pair: Pair, fit: Fit) -> bool:
        """Whether a start is one that was tried before, or lies so near a decisive answer that it would end there."""
        others = [other for other in self.decisions if other.pair.is_mirrored == pair.is_mirrored]
        matrices = np.reshape([(other.fit.matrix, other.hypothesis.fit.matrix) for other in others], (-1, 2, 3, 3))
        apart = np.median(lengths(project(matrices, fit.template_points) - fit.forward(fit.template_points)), axis=2)
        shares = np.array([0.03 if other.is_settled else 0.002 for other in others])
        return bool((apart.min(axis=1) < 0.7 + shares * lengths(np.ptp(fit.scene_points, axis=0))).any())

    def best(self) -> tuple[Decision, bool]:
        """The answer, and whether a different one is about as good. A start can settle that."""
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
        kept: list[Decision] = []
        for decision in sorted(self.accepted, key=_merit, reverse=True):
            if not any(covers(decision, other) for other in kept) and not (kept and _unseen(decision) > 1 / 3):
                kept.append(decision)
        usual = float(np.median([decision.measure.evidence.margin for decision in kept] or [0]))
        # A marginal place among far clearer copies is a part of one of them, or luck.
        kept = [copy for copy in kept if copy.policy.min_score is not None or _stands_beside(copy, usual)]
        if not all(map(is_swapped, kept)):  # then the order of the colours is known
            kept = [decision for decision in kept if not is_swapped(decision)]
        return sorted(kept, key=lambda decision: -decision.likeness.score)

    def nearest_miss(self) -> Decision | None:
        """Of the places that got furthest, the most significant; or under a `min_score` the one that scores most."""
        order = list(Objection)
        refused = [(order.index(other.objection), other) for other in self.decisions if other.objection is not None]
        furthest = [other for rank, other in refused if rank == max(rank for rank, _ in refused)]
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
    """A look-alike is no match, and so a lesser view of it is none either. A `min_score` overrules this."""
    is_look_alike = refused.objection in (Objection.CONTENT, Objection.COLOUR) and refused.policy.min_score is None
    return (
        is_look_alike
        and covers(refused, other)
        and AS_GOOD[0] * refused.measure.significance > other.measure.significance
    )


def _merit(decision: Decision) -> tuple[bool, bool, float]:
    """What imreg itself would accept comes first, by its significance.

    The rest have only their scores. Among thousands of turned and scaled places some score well by luck, and a sliver
    always does, so such a place must make up for how far it is from the template as given.
    """
    factor = complex(np.log(similarity_of(local_map(decision.fit))))
    handicap = HANDICAP[0] * abs(factor.real) + HANDICAP[1] * min(abs(factor.imag) + decision.pair.is_mirrored, 1.0)
    unseen = _unseen(decision)
    if decision.doubt is None:  # this settles ties: between the poses of a symmetric copy, or the rows of a table
        weight = 1 - 0.01 * min(handicap, 1) - 0.5 * min(unseen, 0.2)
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
    is_comparable = other.measure.evidence.margin > 3 and covers(other, best) and _unseen(other) < _unseen(best) + 0.1
    return is_comparable and other.likeness.score > max(best.likeness.score + 0.3, 0.75)


def _is_as_good(other: Decision, best: Decision) -> bool:
    if best.doubt is not None or other.is_stationary != best.is_stationary:
        return other.likeness.score >= 0.9 * best.likeness.score
    least = AS_GOOD[0] if covers(other, best) or best.measure.evidence.repeats else AS_GOOD[1]
    return is_swapped(other) == is_swapped(best) and other.measure.significance >= least * best.measure.significance


def _unseen(decision: Decision) -> float:
    """The share of the smaller image that lies outside the other."""
    pair, corners = decision.pair, corners_of(decision.pair.template.shape)
    smaller = min(np.prod(corners[2]), pair.scene.area / magnification(decision.fit) ** 2)
    return max(1 - pair.overlap_area(decision.fit.matrix) / max(smaller, 1.0), 0.0)


def _from_start(decision: Decision) -> float:
    corners, start = corners_of(decision.pair.template.shape), decision.pair.initial
    assert start is not None
    return float(lengths(project(decision.fit.matrix, corners) - project(start, corners)).mean())
