"""The robust fit to shifts, against its oracle and a known motion."""

import numpy as np
import pytest

from imreg.native.shift_fit import fitted_shifts
from tests.native.oracles import shift_fit as oracle


@pytest.mark.parametrize("count", [1, 5, 83])
@pytest.mark.parametrize("parameters", [2, 3, 4, 6, 8])
def test_it_agrees_with_the_oracle(rng, count, parameters):
    points, shifts, start = rng.normal(size=(3, count, 2))
    roots = rng.normal(size=(count, 2, 2))
    problem = points, shifts, roots @ roots.swapaxes(1, 2), np.arange(count) % 3 != 1, start, parameters, 5.0
    assert np.allclose(fitted_shifts(*problem), oracle.fitted_shifts(*problem), atol=1e-6)


def test_it_finds_a_motion_from_edges_among_outliers(rng):
    points = rng.normal(size=(300, 2))
    truth = points @ [[0.1, 0.3], [-0.2, 0.05]] + (0.5, -1)
    angles = rng.uniform(0, np.pi, 300)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    shifts = truth + rng.normal(0, 3, (300, 1)) * normals[:, ::-1] * (1, -1)  # unknown along each edge
    shifts[:30] += rng.normal(0, 5, (30, 2))
    precisions = normals[:, :, None] * normals[:, None]
    predicted = fitted_shifts(points, shifts, precisions, np.ones(300, bool), np.zeros((300, 2)), 6, 5.0)
    assert np.abs(predicted - truth).max() < 0.02


@pytest.mark.parametrize("count", [0, 9])
@pytest.mark.parametrize("sets_scale", [False, True])
def test_senseless_shifts_stay_in_bounds(count, sets_scale):
    nans = np.full((count, 2), np.nan)
    predicted = fitted_shifts(nans, nans, np.zeros((count, 2, 2)), np.full(count, sets_scale), nans, 8, 5.0)
    assert predicted.shape == (count, 2)
