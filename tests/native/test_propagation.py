"""The propagation of a fit's residuals, against its oracle."""

import numpy as np
import pytest

from imreg.native.propagation import parameter_jacobians, propagated_variances
from tests.geometry.test_fitting import CORNERS, MATRICES
from tests.native.oracles import propagation as oracle

MATRIX = MATRICES["homography"]


@pytest.mark.parametrize("parameters", [2, 3, 4, 6, 8])
@pytest.mark.parametrize("count", [0, 1, 37])
def test_the_jacobians_agree_with_the_oracle(rng, parameters, count):
    arguments = parameters, MATRIX, rng.uniform(0, 400, (count, 2)), np.array([180.0, 230]), 140.0
    np.testing.assert_allclose(parameter_jacobians(*arguments), oracle.parameter_jacobians(*arguments), atol=1e-9)


@pytest.mark.parametrize("parameters", [2, 3, 4, 6, 8])
@pytest.mark.parametrize("count", [11, 301])
def test_the_variances_agree_with_the_oracle(rng, parameters, count):
    arguments = parameters, MATRIX, rng.uniform(100, 300, (count, 2)), rng.normal(size=(count, 2)), CORNERS
    for ours, expected in zip(propagated_variances(*arguments), oracle.propagated_variances(*arguments), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_a_shift_from_one_point_is_as_uncertain_as_that_point():
    variances = propagated_variances(2, np.eye(3), np.ones((1, 2)), np.zeros((1, 2)), CORNERS)
    assert variances.plain == pytest.approx([2] * 4)
    assert variances.blocks == 1


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_point_that_is_no_number_gives_none(rng, value):
    points = rng.uniform(0, 400, (20, 2))
    points[7] = value
    assert np.isnan(propagated_variances(8, MATRIX, points, np.ones((20, 2)), CORNERS).plain).all()
