"""The fuzzy matcher's compatibilities, against their oracle."""

import numpy as np
import pytest

from imreg.native.fuzzy_compatibilities import compatibilities
from tests.native.oracles import fuzzy_compatibilities as oracle


def random_problem(rng, rows, columns, channels):
    """Some arcs, agreements and memberships are zero. The others all differ, so that no two bids tie."""
    graphs = []
    for size in rows, columns:
        arcs = 1.5 * rng.random((size, size, channels))
        arcs[..., 0] = 1
        graphs.append(arcs * (rng.random((size, size, 1)) < 0.6))
    agreement, shares = rng.random((2, rows, columns)) * (rng.random((2, rows, columns)) < 0.8)
    return *graphs, agreement, shares


@pytest.mark.parametrize("shape", [(0, 3, 1), (3, 0, 2), (1, 1, 1), (2, 9, 1), (9, 3, 2), (7, 11, 4)])
@pytest.mark.parametrize(("sharpness", "is_rooted"), [(1, True), (16, False), (3, False), (0.25, False)])
def test_it_agrees_with_the_oracle(rng, shape, sharpness, is_rooted):
    problem = *random_problem(rng, *shape), sharpness, is_rooted
    np.testing.assert_allclose(compatibilities(*problem), oracle.compatibilities(*problem), atol=1e-12)


def test_a_membership_that_is_not_a_number_counts_as_none(rng):
    ours, theirs, agreement, shares = random_problem(rng, 5, 6, 2)
    spoilt = np.where(shares == 0, np.nan, shares)
    expected = oracle.compatibilities(ours, theirs, agreement, shares, 4)
    np.testing.assert_allclose(compatibilities(ours, theirs, agreement, spoilt, 4), expected)
