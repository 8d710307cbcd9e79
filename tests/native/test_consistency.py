"""The agreement of candidates, against its oracle."""

import numpy as np
import pytest

from imreg.native.consistency import shift_consistency, similarity_support
from tests.native.oracles import consistency as oracle


def scatter(rng, spread, *shape):
    return rng.normal(0, spread, shape) + 1j * rng.normal(0, spread, shape)


@pytest.mark.parametrize(("sets", "count"), [(0, 5), (2, 0), (1, 1), (3, 17), (5, 101)])
def test_the_consistent_shifts_are_the_oracles(rng, sets, count):
    places, shifts = scatter(rng, 40, count), scatter(rng, 10, sets, count)
    assert shift_consistency(places, shifts).tolist() == [oracle.shift_consistency(places, row) for row in shifts]


@pytest.mark.parametrize("sizes", [[0], [1], [7, 0, 33, 1], [130, 16]])
def test_the_supports_are_the_oracles(rng, sizes):
    count = sum(sizes)
    ours = scatter(rng, 40, count)
    columns = ours, 0.8j * ours + scatter(rng, 6, count), 0.8j + scatter(rng, 0.15, count), rng.random(count)
    groups = np.split(np.arange(count), np.cumsum(sizes)[:-1])
    expected = [oracle.similarity_support(*(column[rows] for column in columns)) for rows in groups]
    np.testing.assert_allclose(similarity_support(*columns, np.array(sizes)), np.concatenate(expected), rtol=1e-5)


def test_groups_that_overrun_the_candidates_are_refused():
    with pytest.raises(ValueError, match="groups"):
        similarity_support(*np.ones((4, 3)), np.array([2, 2]))
