"""The loop for matches without pixels and its rule for rivals, on plain numbers."""

from types import SimpleNamespace

import numpy as np
import pytest

from imreg.arrays import affine
from imreg.geometry.transforms import Fit
from imreg.sparse.loop import verified
from imreg.sparse.planar import has_rival


def by_sum(matching):
    if sum(matching) < 10:
        return f"only {sum(matching)}"
    return SimpleNamespace(significance=sum(matching), matching=matching)


def shifted(points, shift):
    return Fit(affine(1.0, (shift, 0)), points, points + np.array([shift, 0]))


def test_the_most_significant_comes_first_and_the_earlier_wins_a_tie():
    accepted, rejection = verified([[3], [10], [5, 15], [4], [20]], by_sum)
    assert [one.matching for one in accepted] == [[5, 15], [20], [10]] and rejection == "only 3"


def test_no_matchings_give_no_rejection():
    assert verified([], by_sum) == ([], None)


def test_only_an_accepted_geometry_explains_a_matching():
    accepted, _ = verified([[1], [1, 10], [10, 30], [12]], by_sum, lambda one, other: set(one.matching) & set(other))
    assert [one.matching for one in accepted] == [[12], [1, 10]]


@pytest.mark.parametrize(("count", "shift", "is_rival"), [(9, 5, True), (7, 5, False), (10, 1, False)])
def test_a_rival_is_about_as_good_and_elsewhere(rng, count, shift, is_rival):
    points = rng.uniform(0, 100, (10, 2))
    assert has_rival(shifted(points, 0), [shifted(points[:count], shift)], separation=2) == is_rival
