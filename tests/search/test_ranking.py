"""The ranking, on plain numbers."""

import cmath
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from imreg.arrays import affine, corners_of
from imreg.geometry.transforms import Fit
from imreg.search.ranking import Choice, are_in_one_place, choose, contest, nearest_miss, rank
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
    parameters: int = 2
    change_of_shade: float = 0
    is_swapped: bool = False
    is_mirrored: bool = False
    explained: float = 0.1
    quarter_turns: int = 0
    whole: object = None
    explanation: object = None
    has_room: bool = True
    is_weakly_correlated: bool = False
    verdict: Verdict = Verdict(None, None)  # noqa: RUF009

    @property
    def pair(self):
        template, scene = (SimpleNamespace(shape=(side, side)) for side in (101, 500 if self.has_room else 101))
        return SimpleNamespace(template=template, scene=scene, has_room=self.has_room, is_mirrored=self.is_mirrored)

    full_significance = property(lambda self: self.significance)
    is_accepted = property(lambda self: self.verdict.rejection is None)
    is_sure = property(lambda self: self.verdict == (None, None))
    evidence = property(lambda self: Evidence(self.significance, 0.9, self.repetition, parameters=self.parameters))
    outline = property(lambda self: (SQUARE + np.array([self.x, 0])).astype(np.float32))
    fit = property(lambda self: Fit(affine(1.0, (self.x, 0)), SQUARE, self.outline))


def by_score(**figures):
    return At(verdict=Verdict(None, Rejection.CHANCE), **figures)


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        (At(significance=20, score=0.1), by_score(score=1.0)),
        (At(significance=20), At(significance=500, is_swapped=True)),
        (At(significance=20), At(significance=500, quarter_turns=2)),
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
        (At(x=10, explained=0.076), True),
        (At(x=10, explained=0.074), False),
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
    assert choose([best, rival])[:2] == (best, is_ambiguous)


@pytest.mark.parametrize(("start", "winner", "is_ambiguous"), [(280, 300, False), (20, 0, False), (155, 300, True)])
def test_the_start_settles_a_tie_unless_it_lies_between(start, winner, is_ambiguous):
    choice = choose([At(), At(x=300, significance=90)], affine(1.0, (start, 0)))
    assert (choice.place.x, choice.is_ambiguous) == (winner, is_ambiguous)


@pytest.mark.parametrize(("explained", "wins"), [(0.11, True), (0.09, False)])
def test_frames_that_lie_pixel_on_pixel_lose_to_any_motion_that_explains_more(explained, wins):
    moved = At(x=12, significance=40, explained=explained, has_room=False)
    assert (choose([At(significance=500, has_room=False), moved]).place is moved) == wins


@pytest.mark.parametrize(
    ("figures", "wins"),
    [({"explained": 0.16}, True), ({"explained": 0.14}, False), ({"explained": 0.16, "x": 300}, False)],
    ids=str,
)
def test_an_alignment_of_one_copy_that_explains_far_more_beats_a_compromise(figures, wins):
    other = At(**{"x": 12, "significance": 70} | figures)
    assert (choose([At(significance=150), other]).place is other) == wins


@pytest.mark.parametrize(
    ("explained", "wins", "is_ambiguous"),
    [(0.044, False, False), (0.046, False, True), (0.22, True, True), (0.23, True, False)],
)
def test_the_part_that_explains_more_wins_and_the_other_is_its_alternative(explained, wins, is_ambiguous):
    first, second = At(significance=900), At(x=30, significance=20, explained=explained)
    winner, loser = (second, first) if wins else (first, second)
    assert contest([Choice(first), Choice(second)]) == Choice(winner, is_ambiguous, (loser,))


@pytest.mark.parametrize(("weight", "is_ambiguous"), [(0.04, True), (0.06, False)])
def test_what_passes_a_background_that_stands_still_is_no_rival(weight, is_ambiguous):
    still = At(explanation=SimpleNamespace(weight=weight), has_room=False)
    assert contest([Choice(still), Choice(At(x=30, explained=0.09))]).is_ambiguous == is_ambiguous


@pytest.mark.parametrize(("weight", "wins"), [(0.086, True), (0.084, False)])
def test_a_simpler_model_that_explains_about_as_much_beats_a_stretched_one(weight, wins):
    rich = At(parameters=8, explanation=SimpleNamespace(weight=0.1))
    plain = At(x=30, explained=0.07, explanation=SimpleNamespace(weight=weight))
    assert (contest([Choice(rich), Choice(plain)]).place is plain) == wins


def test_a_weak_period_is_no_alternative_but_a_copy_elsewhere_is():
    best, period, copy = At(), At(x=10, significance=50), At(x=300, significance=19)
    assert choose([best, period, copy]) == Choice(best, False, (copy,))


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
