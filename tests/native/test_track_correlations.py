"""The correlation of tracked windows, against its oracle."""

import numpy as np
import pytest

from imreg.native.track_correlations import track_correlations
from tests.native.oracles import track_correlations as oracle


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 2), (40, 53)])
@pytest.mark.parametrize("radius", [0, 3, 8])
def test_it_agrees_with_the_oracle(rng, shape, radius):
    first = rng.integers(0, 256, shape, np.uint8)
    second = np.pad(first // 2 + rng.integers(0, 60, shape, np.uint8), ((0, 3), (0, 1)), "edge")
    starts = rng.uniform(-25, np.add(shape[::-1], 25), (60, 2))
    ends = starts + rng.normal(0, 0.3, starts.shape)
    expected = oracle.track_correlations(first, second, starts, ends, radius)
    assert np.allclose(track_correlations(first, second, starts, ends, radius), expected, atol=1e-3)


def test_senseless_points_stay_in_bounds(rng):
    image = rng.integers(0, 256, (9, 9), np.uint8)
    points = np.array([[np.nan, np.nan], [np.inf, -np.inf], [1e300, -1e12]])
    assert np.abs(track_correlations(image, image, points, points, 4)).max() < 1e-3
    assert track_correlations(image, image, points[:0], points[:0], 4).shape == (0,)
