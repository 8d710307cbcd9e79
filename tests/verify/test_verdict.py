"""The verdict, on plain numbers. Each threshold is tried from both sides."""

from types import SimpleNamespace

import pytest

from imreg.verify.colour import Colours
from imreg.verify.measure import Evidence
from imreg.verify.verdict import (
    Policy,
    Rejection,
    Usual,
    decide,
    is_only_outline,
    is_partial,
    is_stranger,
    margin_of,
    repeats,
)

CLEAR = Evidence(significance=100, correlation=0.9)


def rejection(evidence=CLEAR, *, score=0.9, difference=0.0, colours=Colours.AGREE, within_limits=True, **policy):
    likeness = SimpleNamespace(score=score, difference=difference, colours=colours)
    return decide(evidence, likeness, within_limits, Policy(**policy)).rejection


@pytest.mark.parametrize(
    ("figures", "needed"),
    [
        ({}, 16),
        ({"correlation": 0.79, "repetition": 0.4}, 20),
        ({"correlation": 0.81, "repetition": 0.4}, 16),
        ({"correlation": 0.59, "repetition": 0.24}, 16),
        ({"correlation": 0.79, "is_among_dots": True, "parameters": 2}, 16),
        ({"correlation": 0.79, "is_among_dots": True, "parameters": 8}, 64),
        ({"correlation": 0.81, "is_among_dots": True, "parameters": 8}, 16),
        ({"correlation": 0.79, "parameters": 8}, 16),
    ],
    ids=str,
)
def test_the_significance_that_is_needed(figures, needed):
    assert rejection(Evidence(needed - 0.1, **figures)) is Rejection.CHANCE
    assert rejection(Evidence(needed + 0.1, **figures)) is None
    assert margin_of(Evidence(1.5 * needed, **figures)) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("significance", "coverage", "expected"),
    [
        (1000, 0.14, Rejection.PARTLY),
        (1000, 0.16, None),
        (23, 0.2, Rejection.PARTLY),
        (25, 0.2, None),
        (16.1, 0.3, None),
        (15.9, 1.0, Rejection.CHANCE),
    ],
)
def test_agreement_in_a_few_spots_needs_more_significance(significance, coverage, expected):
    assert rejection(Evidence(significance, coverage=coverage)) is expected


@pytest.mark.parametrize(
    ("correlation", "repetition", "expected"),
    [(0.3, 0.24, False), (0.3, 0.26, True), (0.9, 0.35, False), (0.9, 0.37, True)],
)
def test_a_pattern_repeats_if_a_wrong_shift_comes_near(correlation, repetition, expected):
    assert repeats(Evidence(50, correlation, repetition)) == expected


@pytest.mark.parametrize(
    ("significance", "correlation", "parameters", "exact", "is_accepted"),
    [
        (12.1, 0.91, 4, True, True),
        (11.9, 0.91, 4, True, False),
        (15.9, 0.89, 4, True, False),
        (15.9, 0.91, 6, True, False),
        (15.9, 0.91, 4, False, False),
    ],
)
def test_a_close_copy_that_matches_whole_needs_less(significance, correlation, parameters, exact, is_accepted):
    assert (rejection(Evidence(significance, correlation, parameters=parameters), exact=exact) is None) == is_accepted


def test_content_and_colour_count_only_if_the_policy_says_so():
    assert rejection(difference=9, colours=Colours.DIFFER) is None
    assert rejection(difference=0.99, exact=True) is None
    assert rejection(difference=1.01, exact=True) is Rejection.CONTENT
    assert rejection(colours=Colours.SWAPPED, color=True) is None
    assert rejection(colours=Colours.DIFFER, color=True) is Rejection.COLOUR


def test_the_first_test_that_fails_gives_the_reason():
    flawed = {"difference": 2, "colours": Colours.DIFFER, "exact": True, "color": True}
    assert rejection(Evidence(3), within_limits=False, **flawed) is Rejection.CHANCE
    assert rejection(within_limits=False, **flawed) is Rejection.LIMITS
    assert rejection(**flawed) is Rejection.CONTENT


def test_a_least_score_replaces_every_test_but_the_colours():
    assert rejection(Evidence(3), difference=2, exact=True, score=0.71, min_score=0.7) is None
    assert rejection(score=0.69, min_score=0.7) is Rejection.LOW_SCORE
    assert rejection(colours=Colours.DIFFER, color=True, min_score=0.1) is Rejection.COLOUR
    assert rejection(colours=Colours.DIFFER, color=True, score=0, min_score=0) is None


def test_what_a_least_score_overrules_is_remembered():
    verdict = decide(Evidence(3), SimpleNamespace(score=0.9), True, Policy(min_score=0.5))
    assert verdict == (None, Rejection.CHANCE)


USUAL = Usual(scales=(0.9, 1.1), correlation=0.9, have_its_colours=True)


def beside(usual=USUAL, significance=8, correlation=0.85, scale=1.0, colours=Colours.AGREE, exact=False):
    likeness = SimpleNamespace(scale=scale, colours=colours, difference=0.0)
    return Evidence(significance, correlation), likeness, Policy(exact=exact, usual=usual)


@pytest.mark.parametrize(
    ("figures", "is_accepted"),
    [
        ({"usual": None}, False),
        ({"significance": 4.9}, True),
        ({"significance": 4.7}, False),
        ({"scale": 1.42}, True),
        ({"scale": 1.44}, False),
        ({"scale": 0.7}, True),
        ({"scale": 0.68}, False),
        ({"correlation": 0.55}, True),
        ({"correlation": 0.53}, False),
        ({"correlation": 0.73, "exact": True}, True),
        ({"correlation": 0.71, "exact": True}, False),
        ({"colours": Colours.DIFFER}, False),
        ({"colours": Colours.DIFFER, "usual": USUAL._replace(have_its_colours=False)}, True),
        ({"usual": USUAL._replace(scales=(0.9, 1.43))}, True),
        ({"usual": USUAL._replace(scales=(0.9, 1.45))}, False),
    ],
    ids=str,
)
def test_a_place_that_is_like_the_sure_copies_needs_less_evidence(figures, is_accepted):
    evidence, likeness, policy = beside(**figures)
    assert (decide(evidence, likeness, True, policy).rejection is None) == is_accepted


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ({"significance": 31, "scale": 0.58}, True),
        ({"significance": 33, "scale": 0.58}, False),
        ({"significance": 31}, False),
        ({"significance": 31, "scale": 0.58, "exact": True}, False),
        ({"significance": 70, "correlation": 0.53}, False),
        ({"significance": 70, "correlation": 0.53, "usual": USUAL._replace(is_firm=True)}, True),
        ({"significance": 70, "correlation": 0.55, "usual": USUAL._replace(is_firm=True)}, False),
    ],
    ids=str,
)
def test_a_real_place_that_is_unlike_the_copies_is_a_stranger(figures, expected):
    assert is_stranger(*beside(**figures)) == expected


@pytest.mark.parametrize(
    ("weight", "rest_weight", "rest_significance", "expected"),
    [(0.04, 0.13, 1.4, True), (0.04, 0.11, 1.4, False), (0.04, 0.13, 1.6, False), (0.06, 0.9, 0, False)],
)
def test_an_outline_with_nothing_alike_within_it_is_no_match(weight, rest_weight, rest_significance, expected):
    explanation = SimpleNamespace(weight=weight, rest_weight=rest_weight, rest_significance=rest_significance)
    assert is_only_outline(explanation, significance=100) == expected


@pytest.mark.parametrize(
    ("rest_weight", "significance", "expected"), [(0.16, 2.9, True), (0.14, 2.9, False), (0.16, 3.1, False)]
)
def test_an_answer_that_leaves_more_than_it_explains_is_partial(rest_weight, significance, expected):
    assert is_partial(SimpleNamespace(weight=0.1, rest_weight=rest_weight), Evidence(significance)) == expected
