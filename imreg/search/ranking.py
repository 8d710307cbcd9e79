"""Which accepted place is the answer, and whether another is about as good."""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import cv2

from imreg.arrays import Array, corners_of, flip_of, lengths, project
from imreg.search.distances import APART_PIXELS, distance_between, is_stationary
from imreg.search.place import Place, are_different, shared_area
from imreg.verify.verdict import THRESHOLDS, Rejection, repeats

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
# An alignment of another part needs this share of what the best explains. That grows with the square of a part's size.
AS_GOOD_PART = 0.45
AS_FULL = 0.85  # with this share of its detail, a simpler model wins
FAR_MORE = 1.5  # of two alignments of one copy, one that explains this many times as much wins
MOST_ALTERNATIVES = 4
CLEARLY_NEARER = 0.8  # the ratio of distances from `initial` that settles a tie

# Two outlines are in one place if they share ONE_PLACE of the smaller one, or of half the larger. Real copies may
# overlap by less; but from OVERLAPPING on, one with under FAR_WEAKER of the other's significance is off by a period.
ONE_PLACE, OVERLAPPING, FAR_WEAKER = 0.6, 0.25, 0.4
ONE_PLACE_BY_SCORE = 0.5


class Rank(NamedTuple):
    """Compared field by field; the greater is the better."""

    is_sure: bool
    has_true_colours: bool
    is_upright: bool
    merit: float


def rank(place: Place) -> Rank:
    """Sure places come first, by significance. Those that only a `min_score` accepts follow, by score."""
    merit = _merit_by_significance(place) if place.is_sure else _merit_by_score(place)
    return Rank(place.is_sure, not place.is_swapped, not place.quarter_turns, merit)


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
    """The answer.

    Attributes:
        is_ambiguous: whether an alternative is about as good.
        alternatives: other real alignments, the best first.
        is_partial: whether it leaves most of the detail unexplained.
    """

    place: Place
    is_ambiguous: bool = False
    alternatives: tuple[Place, ...] = ()
    is_partial: bool = False


def choose(accepted: Sequence[Place], initial: Array | None = None) -> Choice:
    """The best place. If different ones are about as good, that nearest to `initial` wins."""
    if len(accepted) == 1:  # it need not be measured in full
        return Choice(accepted[0])
    ranked = sorted(accepted, key=rank, reverse=True)
    fuller = (other for other in ranked if _explains_far_more(other, ranked[0]))
    best = max(fuller, key=lambda place: place.explained, default=ranked[0])
    others = [other for other in ranked if are_different(other, best)]
    tied = [other for other in others if _is_as_good(other, best)]
    elsewhere = [other for other in others if other.is_sure and not are_in_one_place(other, best)]
    return _settled([best, *tied], elsewhere, initial)


def contest(choices: Sequence[Choice], initial: Array | None = None) -> Choice:
    """Among the alignments of parts that have moved differently, that which explains the most wins."""
    winner, *losers = sorted(choices, key=lambda choice: choice.place.explained, reverse=True)
    if losers and _is_compromise(winner.place, losers[0].place):
        winner, losers[0] = losers[0], winner
    rivals = [loser.place for loser in losers]
    tied = [rival for rival in rivals if rival.explained >= AS_GOOD_PART * winner.place.explained]
    if not tied or _is_fixed_camera(winner.place):
        return winner._replace(alternatives=_distinct([*rivals, *winner.alternatives]))
    return _settled([winner.place, *tied], [*rivals, *winner.alternatives], initial)


def _is_compromise(rich: Place, plain: Place) -> bool:
    """Whether a model has only stretched over two parts, since a simpler one explains about as much detail."""
    if rich.explanation is None or plain.explanation is None or is_stationary(plain.pair, plain.fit):
        return False
    is_simpler = plain.evidence.parameters < rich.evidence.parameters
    return is_simpler and plain.explanation.weight > AS_FULL * rich.explanation.weight


def _is_fixed_camera(place: Place) -> bool:
    """Whether a real background stands still, so that whatever else moves is a passer-by."""
    is_background = place.explanation is not None and place.explanation.weight >= THRESHOLDS.least_explained
    return is_background and is_stationary(place.pair, place.fit)


def _settled(tied: list[Place], others: list[Place], initial: Array | None) -> Choice:
    """The first of the tied places wins, or that nearest to `initial`."""
    best, rivals = tied[0], tied[1:]
    if initial is not None:
        distances = {place: _distance_from(initial, place) for place in tied}
        best = min(tied, key=distances.__getitem__)
        about_as_near = (other for other in tied if distances[best] > CLEARLY_NEARER * distances[other])
        rivals = [other for other in about_as_near if are_different(other, best)]
    alternatives = _distinct([other for other in (*tied, *others) if are_different(other, best)])
    return Choice(best, bool(rivals), alternatives)


def _distinct(places: list[Place]) -> tuple[Place, ...]:
    """The first few that are different answers."""
    kept: list[Place] = []
    for place in places:
        if len(kept) < MOST_ALTERNATIVES and all(are_different(place, other) for other in kept):
            kept.append(place)
    return tuple(kept)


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


def _explains_far_more(other: Place, best: Place) -> bool:
    """Whether a less significant alignment of the same copy wins all the same.

    Significance favours faint, irregular detail, such as a sensor's grain, and long edges, such as a rim.
    """
    if not other.is_sure or distance_between(other.fit, best.fit.matrix) <= APART_PIXELS:
        return False
    are_rivals = not best.pair.has_room or are_in_one_place(other, best)
    lead = 1.0 if is_stationary(best.pair, best.fit) else FAR_MORE  # grain explains something of any two frames
    return are_rivals and other.explained > lead * best.explained


def _is_as_good(other: Place, best: Place) -> bool:
    if rank(other)[:-1] != rank(best)[:-1]:  # they differ in more than merit
        return False
    if not best.is_sure:
        lacks_as_little = 1 - other.score + LEAST_LACK <= AS_GOOD_LACK * (1 - best.score + LEAST_LACK)
        return other.score >= AS_GOOD_SCORE * best.score and lacks_as_little
    is_same_copy = are_in_one_place(other, best) or repeats(best.evidence) or repeats(other.evidence)
    if not is_same_copy and best.pair.has_room:
        return rank(other).merit >= AS_GOOD_COPY * rank(best).merit
    share = AS_GOOD_POSE if is_same_copy else AS_GOOD_COPY
    if rank(other).merit < share * rank(best).merit:
        return False
    return best.is_weakly_correlated or other.explained >= AS_GOOD_POSE * best.explained  # a weak one explains little


def _distance_from(initial: Array, place: Place) -> float:
    """The mean over the corners, in scene pixels."""
    shape = place.pair.template.shape
    matrix = place.fit.matrix @ flip_of(shape) if place.is_mirrored else place.fit.matrix
    return float(lengths(project(matrix, corners_of(shape)) - project(initial, corners_of(shape))).mean())
