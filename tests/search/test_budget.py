"""The rule to stop, on plain numbers."""

from types import SimpleNamespace

import pytest

from imreg.propose.source import Cost
from imreg.search.budget import (
    EFFORTS,
    Budget,
    Certainty,
    certainty_of,
    is_diffuse,
    is_worth_exhausting,
    is_worth_running,
    leaves_a_rest,
    needed_to_refine,
)
from imreg.verify.measure import Evidence
from imreg.verify.verdict import THRESHOLDS


def certainty(margin, correlation=0.3, coverage=1.0):
    evidence = Evidence(margin * THRESHOLDS.significance, correlation, coverage=coverage)
    return certainty_of(evidence, Budget())


def test_certainty_rises_with_the_margin():
    levels = [certainty(margin) for margin in (1.9, 2.1, 3.9, 4.1)]
    assert levels == [Certainty.OPEN, Certainty.PROBABLE, Certainty.PROBABLE, Certainty.DECISIVE]


def test_nothing_can_beat_a_close_copy():
    assert certainty(2.1, correlation=0.91) is Certainty.DECISIVE
    assert certainty(2.1, correlation=0.89) is Certainty.PROBABLE
    assert certainty(1.9, correlation=0.99) is Certainty.OPEN


@pytest.mark.parametrize(
    ("figures", "is_decisive"),
    [
        ({"coverage": 0.34, "correlation": 0.99}, False),
        ({"coverage": 0.36}, True),
    ],
    ids=str,
)
def test_an_answer_that_may_fit_only_a_part_is_never_decisive(figures, is_decisive):
    assert certainty(50, **figures) is (Certainty.DECISIVE if is_decisive else Certainty.CLEAR)


@pytest.mark.parametrize(
    ("effort", "level", "dearest"),
    [
        ("thorough", Certainty.OPEN, Cost.VERY_HIGH),
        ("thorough", Certainty.PROBABLE, Cost.MODERATE),
        ("thorough", Certainty.CLEAR, Cost.LOW),
        ("thorough", Certainty.DECISIVE, None),
        ("quick", Certainty.OPEN, Cost.LOW),
        ("quick", Certainty.DECISIVE, None),
    ],
)
def test_the_more_certain_the_answer_the_fewer_sources_run(effort, level, dearest):
    running = [cost for cost in Cost if is_worth_running(cost, level, Budget(EFFORTS[effort]))]
    assert running == [cost for cost in Cost if dearest is not None and cost <= dearest]


@pytest.mark.parametrize(
    ("probable", "clear", "is_worth_it"), [(3, 0, True), (4, 0, False), (2, 2, False), (2, 3, True)], ids=str
)
def test_hidden_copies_are_sought_unless_many_whole_ones_are_weak(probable, clear, is_worth_it):
    copies = [Certainty.PROBABLE] * probable + [Certainty.CLEAR] * clear
    assert is_worth_exhausting(Cost.SLIGHT, copies, Budget()) == is_worth_it
    assert is_worth_exhausting(Cost.MADE_FOR_IT, copies, Budget())


def test_each_further_refiner_asks_for_more_but_never_for_a_match():
    needed = [needed_to_refine(tried, Budget()) for tried in range(5)]
    assert 0 < needed[0] < needed[1] < needed[2] == needed[4] < THRESHOLDS.significance


@pytest.mark.parametrize(
    ("share", "rest_weight", "rest_significance", "expected"),
    [
        (0.07, 0.9, 0, False),
        (0.09, 0.11, 0, True),
        (0.14, 0.09, 0, False),
        (0.16, 0.09, 15, True),
        (0.16, 0.09, 17, False),
    ],
)
def test_a_second_look_is_for_a_sizeable_rest_that_matches_nothing(share, rest_weight, rest_significance, expected):
    explanation = SimpleNamespace(
        unexplained_share=share, weight=0.1, rest_weight=rest_weight, rest_significance=rest_significance
    )
    assert leaves_a_rest(explanation, Budget()) == expected


@pytest.mark.parametrize(
    ("significance", "correlation", "expected"), [(70, 0.3, True), (70, 0.32, False), (60, 0.3, False)]
)
def test_a_decisive_answer_that_agrees_thinly_all_over_needs_no_map(significance, correlation, expected):
    assert is_diffuse(Evidence(significance, correlation, coverage=0.5), Budget()) == expected
