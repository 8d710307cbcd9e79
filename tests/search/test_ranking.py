"""The ranking, on plain numbers."""

import cmath
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from imreg.arrays import affine, corners_of
from imreg.geometry.transforms import Fit
from imreg.search.budget import Certainty
from imreg.search.ranking import are_in_one_place, choose, nearest_miss, rank
from imreg.verify.measure import Evidence
from imreg.verify.verdict import Rejection, Verdict

SQUARE = corners_of((101, 101))


@dataclass(frozen=True, eq=False)
class At:
    """What the ranking reads of a place: a template of 100 pixels a side, shifted by `x`."""

    x: float = 0
    significance: float = 100
    score: float = 0.9
    pose: complex = 1
    unseen: float = 0
    repetition: float = 0
    change_of_shade: float = 0
    is_swapped: bool = False
    is_mirrored: bool = False
    is_stationary: bool = False
    certainty: Certainty = Certainty.CLEAR
    verdict: Verdict = Verdict(None, None)  # noqa: RUF009

    pair = SimpleNamespace(template=SimpleNamespace(shape=(101, 101)))
    full_significance = property(lambda self: self.significance)
    is_accepted = property(lambda self: self.verdict.rejection is None)
    is_sure = property(lambda self: self.verdict == (None, None))
    evidence = property(lambda self: Evidence(self.significance, 0.9, self.repetition))
    outline = property(lambda self: (SQUARE + np.array([self.x, 0])).astype(np.float32))
    fit = property(lambda self: Fit(affine(1.0, (self.x, 0)), SQUARE, self.outline))


def by_score(**figures):
    return At(verdict=Verdict(None, Rejection.CHANCE), **figures)


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        (At(significance=20, score=0.1), by_score(score=1.0)),
        (At(significance=20), At(significance=500, is_swapped=True)),
        (At(significance=101, score=0.1), At(significance=100)),
        (At(), At(significance=100.9, pose=-1)),
        (At(significance=101.2, pose=-1), At()),
        (At(), At(significance=100.5, is_mirrored=True)),
        (At(), At(significance=120, unseen=0.1)),
        (At(significance=130, unseen=0.9), At()),
        (by_score(score=0.61, significance=0), by_score(score=0.6, significance=15)),
        (by_score(score=0.6), by_score(score=0.7, pose=cmath.rect(1, 0.5))),
        (by_score(score=0.9, pose=cmath.rect(1, 0.5)), by_score(score=0.6)),
        (by_score(score=0.6), by_score(score=0.8, pose=2)),
        (by_score(score=0.3), by_score(score=1.0, unseen=0.95)),
        (by_score(score=0.6), by_score(score=0.7, change_of_shade=0.2)),
    ],
)
def test_one_key_orders_any_two_places(better, worse):
    assert rank(better) > rank(worse)


@pytest.mark.parametrize(
    ("rival", "is_ambiguous"),
    [
        (At(x=2.9), False),
        (At(x=10, significance=76), True),
        (At(x=10, significance=74), False),
        (At(x=300, significance=21), True),
        (At(x=300, significance=19), False),
        (At(x=300, significance=74, repetition=0.8), False),
        (At(x=0, significance=90, is_mirrored=True), True),
        (At(x=300, is_swapped=True), False),
        (by_score(x=300, score=1.0), False),
    ],
)
def test_a_different_place_that_is_about_as_good_makes_the_answer_ambiguous(rival, is_ambiguous):
    best = At()
    assert choose([best, rival]) == (best, is_ambiguous)


@pytest.mark.parametrize(("start", "winner", "is_ambiguous"), [(280, 300, False), (20, 0, False), (155, 300, True)])
def test_the_start_settles_a_tie_unless_it_lies_between(start, winner, is_ambiguous):
    choice = choose([At(), At(x=300, significance=90)], affine(1.0, (start, 0)))
    assert (choice.place.x, choice.is_ambiguous) == (winner, is_ambiguous)


@pytest.mark.parametrize(("score", "winner"), [(0.95, 12), (0.5, 0)])
def test_against_frames_that_lie_pixel_on_pixel_the_score_decides(score, winner):
    places = [At(significance=500, score=0.7, is_stationary=True), At(x=12, significance=40, score=score)]
    assert choose(places) == (places[winner > 0], False)


@pytest.mark.parametrize(
    ("figures", "wins"),
    [
        ({"score": 0.61}, True),
        ({"score": 0.59}, False),
        ({"score": 0.61, "certainty": Certainty.PROBABLE}, False),
        ({"score": 0.61, "x": 300}, False),
    ],
    ids=str,
)
def test_a_clear_alignment_that_is_far_more_alike_beats_a_compromise(figures, wins):
    other = At(**{"x": 12, "significance": 70} | figures)
    assert (choose([At(significance=150, score=0.5), other]).place is other) == wins


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (At(x=39), True),
        (At(x=41), False),
        (At(x=74, significance=39), True),
        (At(x=74, significance=41), False),
        (At(x=76, significance=1), False),
        (by_score(x=49), True),
        (by_score(x=51), False),
    ],
)
def test_copies_may_overlap_unless_one_is_far_weaker(other, expected):
    assert are_in_one_place(At(), other) == expected


def test_the_nearest_miss_is_the_best_of_those_that_passed_the_most_tests():
    def refused(rejection, **figures):
        return At(verdict=Verdict(rejection, rejection), **figures)

    look_alike = refused(Rejection.CONTENT, significance=30)
    others = refused(Rejection.PARTLY, significance=900), refused(Rejection.CONTENT, significance=20), At()
    assert nearest_miss([*others, look_alike]) is look_alike
    alike = refused(Rejection.LOW_SCORE, score=0.6, significance=1)
    assert nearest_miss([refused(Rejection.LOW_SCORE, score=0.5), alike]) is alike
    assert nearest_miss([At()]) is None
