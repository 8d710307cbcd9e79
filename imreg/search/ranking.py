"""Which accepted place is the answer, and whether another is about as good."""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import cv2

from imreg.arrays import Array, corners_of, flip_of, lengths, project
from imreg.search.budget import Certainty
from imreg.search.distances import APART_PIXELS, distance_between
from imreg.search.place import Place, are_different, shared_area
from imreg.verify.verdict import Rejection, repeats

# How unusual a pose is: this much for a factor of e in scale, plus its angle in radians up to 1.
SCALE_WEIGHT = 2.0

# Among sure places, these shares of the significance settle ties: between the poses of a symmetric copy, which lose up
# to the first for being unusual, and between the rows of a table, which lose up to the second for being out of view.
TIE_BY_POSE, TIE_BY_VIEW = 0.01, 0.2
UNSEEN_WEIGHT = 2.0

# Among thousands of turned and scaled places some score well by luck, and a sliver of overlap always does. So by score,
# what a place lacks is multiplied by how unusual it is, and by this much for being wholly out of view.
UNSEEN_PENALTY = 4.0
SLIVER = 0.5  # with more than this share out of view, the score itself is discounted
LEAST_LACK = 0.01  # so that the penalties also order perfect scores

# A rival is about as good with this share of the best's merit: as another pose or period; as a separate copy.
AS_GOOD_POSE, AS_GOOD_COPY = 0.75, 0.2
# Where the score decides, it needs this share of the best score, and may lack this many times as much of a perfect one.
AS_GOOD_SCORE, AS_GOOD_LACK = 0.9, 2.0
FAR_MORE_ALIKE = 0.1  # the lead in score with which a clear alignment beats a more significant one
CLEARLY_NEARER = 0.8  # the ratio of distances from `initial` that settles a tie

# Two outlines are in one place if they share ONE_PLACE of the smaller one, or of half the larger. Real copies may
# overlap by less; but from OVERLAPPING on, one with under FAR_WEAKER of the other's significance is off by a period.
ONE_PLACE, OVERLAPPING, FAR_WEAKER = 0.6, 0.25, 0.4
ONE_PLACE_BY_SCORE = 0.5


class Rank(NamedTuple):
    """Compared field by field; the greater is the better."""

    is_sure: bool
    has_true_colours: bool
    merit: float


def rank(place: Place) -> Rank:
    """Sure places come first, by significance. Those that only a `min_score` accepts follow, by score."""
    merit = _merit_by_significance(place) if place.is_sure else _merit_by_score(place)
    return Rank(place.is_sure, not place.is_swapped, merit)


def _merit_by_significance(place: Place) -> float:
    loss = TIE_BY_POSE * min(_unusualness(place), 1.0) + min(UNSEEN_WEIGHT * place.unseen, TIE_BY_VIEW)
    return place.full_significance * (1 - loss)


def _merit_by_score(place: Place) -> float:
    score = place.score * (1 - max(place.unseen - SLIVER, 0.0))
    lack = 1 - score + place.change_of_shade + LEAST_LACK
    return -lack * (1 + _unusualness(place) + UNSEEN_PENALTY * place.unseen)


def _unusualness(place: Place) -> float:
    log_pose = cmath.log(place.pose)
    turn = 1.0 if place.is_mirrored else min(abs(log_pose.imag), 1.0)
    return SCALE_WEIGHT * abs(log_pose.real) + turn


class Choice(NamedTuple):
    place: Place
    is_ambiguous: bool = False


def choose(accepted: Sequence[Place], initial: Array | None = None) -> Choice:
    """The best place. If different ones are about as good, that nearest to `initial` wins."""
    if len(accepted) == 1:  # it need not be measured in full
        return Choice(accepted[0])
    best = max(accepted, key=rank)
    more_alike = (other for other in accepted if _is_more_alike(other, best))
    best = max(more_alike, key=_merit_by_score, default=best)
    tied = [best, *(other for other in accepted if are_different(other, best) and _is_as_good(other, best))]
    if initial is None:
        return Choice(best, is_ambiguous=len(tied) > 1)
    distances = {place: _distance_from(initial, place) for place in tied}
    nearest = min(tied, key=distances.__getitem__)
    rivals = (other for other in tied if are_different(other, nearest))
    return Choice(nearest, any(distances[nearest] > CLEARLY_NEARER * distances[other] for other in rivals))


def nearest_miss(judged: Sequence[Place]) -> Place | None:
    """Of the refused places, the best of those that passed the most tests."""

    def nearness(place: Place) -> tuple[int, float]:
        rejection = place.verdict.rejection
        assert rejection is not None
        merit = place.score if rejection is Rejection.LOW_SCORE else place.evidence.significance
        return list(Rejection).index(rejection), merit

    return max((place for place in judged if not place.is_accepted), key=nearness, default=None)


def are_in_one_place(first: Place, second: Place) -> bool:
    """Whether the two can only be rival alignments to one copy."""
    shared = shared_area(first.outline, second.outline)
    smaller, larger = sorted(cv2.contourArea(place.outline) for place in (first, second))
    if not (first.is_sure and second.is_sure):
        return shared >= ONE_PLACE_BY_SCORE * smaller
    if shared < OVERLAPPING * smaller:
        return False
    if shared >= ONE_PLACE * max(smaller, larger / 2):
        return True
    weaker, stronger = sorted([first.full_significance, second.full_significance])
    return weaker < FAR_WEAKER * stronger


def _is_more_alike(other: Place, best: Place) -> bool:
    """Whether a less significant place wins by its score, in which only strong contrast counts.

    Significance favours faint, irregular detail: a sensor's grain over a planet, or words that nearly meet over ruled
    lines that do.
    """
    if not other.is_sure or distance_between(other.fit, best.fit.matrix) <= APART_PIXELS:
        return False
    if best.is_stationary:
        return other.score > best.score
    return (
        other.certainty >= Certainty.CLEAR
        and are_in_one_place(other, best)
        and other.score > best.score + FAR_MORE_ALIKE
    )


def _is_as_good(other: Place, best: Place) -> bool:
    if other.is_sure != best.is_sure or other.is_swapped != best.is_swapped:
        return False
    if not best.is_sure or other.is_stationary != best.is_stationary:
        lacks_as_little = 1 - other.score + LEAST_LACK <= AS_GOOD_LACK * (1 - best.score + LEAST_LACK)
        return other.score >= AS_GOOD_SCORE * best.score and lacks_as_little
    is_same_copy = are_in_one_place(other, best) or repeats(best.evidence) or repeats(other.evidence)
    return rank(other).merit >= (AS_GOOD_POSE if is_same_copy else AS_GOOD_COPY) * rank(best).merit


def _distance_from(initial: Array, place: Place) -> float:
    """The mean over the corners, in scene pixels."""
    shape = place.pair.template.shape
    matrix = place.fit.matrix @ flip_of(shape) if place.is_mirrored else place.fit.matrix
    return float(lengths(project(matrix, corners_of(shape)) - project(initial, corners_of(shape))).mean())
