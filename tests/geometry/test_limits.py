import numpy as np
import pytest

from imreg.arrays import as_linear
from imreg.geometry.limits import Limits, similarity_of


@pytest.mark.parametrize(("scales", "expected"), [(None, [0.25, 0.5, 1, 2, 4]), ((3, 3), [3]), ((1, 1.1), [1, 1.1])])
def test_scales_span_the_limits_in_equal_ratios(scales, expected):
    assert Limits(scales).steps((0.25, 4), 0.7) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("angles", "expected"), [(None, [0, 90, 180, 270]), ((20, 20), [20]), ((-100, 140), [-60, 20, 100])]
)
def test_turns_cover_the_limits_evenly(angles, expected):
    limits = Limits(angles=angles and tuple(np.radians(angles)))
    assert np.degrees(limits.turns(np.pi / 2)) == pytest.approx(expected)


@pytest.mark.parametrize("flip", [1, -1])
def test_a_similarity_is_read_back_whether_mirrored_or_not(rng, flip):
    factors = rng.normal(size=20) + 1j * rng.normal(size=20)
    assert similarity_of(as_linear(factors) @ np.diag([flip, 1])) == pytest.approx(factors)
