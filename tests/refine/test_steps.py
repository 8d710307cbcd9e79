"""The parts that the Gauss-Newton fits share, against numerical derivatives and minimisation."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from imreg.arrays import project
from imreg.geometry.gauss_newton import cauchy_weights, increments, steepest_descent


@pytest.mark.parametrize("count", [2, 3, 4, 6, 8])
def test_steepest_descent_is_the_derivative_of_the_warped_image(rng, count):
    def image(points):
        return np.sin(points @ [2, 1])

    points = rng.uniform(-1, 1, (50, 2))
    slope = np.cos(points @ [2, 1])
    numerical = (image(project(increments(1e-6 * np.eye(count)), points)) - image(points)) / 1e-6
    assert np.allclose(steepest_descent(2 * slope, slope, *points.T, count), numerical, atol=1e-4)


def test_reweighting_minimises_the_cauchy_loss(rng):
    values = np.append(rng.normal(0, 1, 40), rng.uniform(5, 30, 10))
    mean = 0.0
    for _ in range(50):
        mean = np.average(values, weights=cauchy_weights((values - mean) ** 2, 2.0**2))
    best = minimize_scalar(lambda centre: np.log1p(((values - centre) / 2) ** 2).sum(), bounds=(-2, 2))
    assert mean == pytest.approx(best.x, abs=1e-4)
