"""Non-maximum suppression, against its oracle."""

import numpy as np
import pytest

from imreg.native.maxima import local_maxima, spaced_maxima
from tests.native.oracles import maxima as oracle

SHAPES = [(1, 1), (1, 9), (9, 1), (5, 7), (33, 131)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("levels", "least"), [(1, 0), (4, 2), (256, 200)])
def test_local_maxima_agree_with_the_oracle(rng, shape, levels, least):
    scores = rng.integers(0, levels, shape, np.uint8)
    assert np.array_equal(local_maxima(scores, least), oracle.local_maxima(scores, least))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("radius", [0, 1, 3, 8])
def test_spaced_maxima_agree_with_the_oracle(rng, shape, radius):
    values = rng.integers(0, 50, shape).astype(np.float32)
    assert np.array_equal(spaced_maxima(values, 10, radius, 48), oracle.spaced_maxima(values, 10, radius, 48))


def test_values_that_are_not_numbers_are_no_maxima():
    assert not len(spaced_maxima(np.full((5, 7), np.nan), 0, 1, 48))
