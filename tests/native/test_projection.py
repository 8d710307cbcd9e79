"""Points through homographies, against their oracle; the maps around them, against finite differences."""

import numpy as np
import pytest

from imreg.native.projection import jacobians, project
from tests.native.oracles import projection as oracle


@pytest.mark.parametrize("stack", [(), (0,), (1,), (3,), (2, 1)])
@pytest.mark.parametrize("shape", [(), (0,), (7,), (1, 5)])
def test_it_agrees_with_the_oracle(rng, stack, shape):
    matrix = rng.normal(size=(*stack, 3, 3)).swapaxes(-1, -2)
    points = rng.normal(size=(*shape, 2)).astype(np.float32)
    np.testing.assert_allclose(project(matrix, points), oracle.project(matrix, np.atleast_2d(points)), strict=True)


def test_each_matrix_may_have_its_own_points(rng):
    matrices, points = rng.normal(size=(4, 3, 3)), rng.normal(size=(4, 5, 2))
    np.testing.assert_allclose(project(matrices, points), oracle.project(matrices, points))


def test_the_horizon_goes_far_away():
    assert project([[1, 0, 0], [0, 1, 0], [1, 0, -2]], [[2, 3]]) == pytest.approx(np.array([[2e12, 3e12]]))


@pytest.mark.parametrize("count", [0, 1, 13])
def test_the_local_maps_are_the_derivatives(rng, count):
    matrix, points = np.eye(3) + rng.normal(0, 0.1, (3, 3)), rng.random((count, 2))
    ahead, behind = (oracle.project(matrix, points[:, None] + step * np.eye(2)) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(jacobians(matrix, points), (ahead - behind).swapaxes(1, 2) / 2e-5, atol=1e-8)


@pytest.mark.parametrize("function", [project, jacobians])
@pytest.mark.parametrize(("matrix", "points"), [((2, 3), (4, 2)), ((3, 3), (4, 3))])
def test_wrong_shapes_are_refused(function, matrix, points):
    with pytest.raises(ValueError, match="two coordinates"):
        function(np.ones(matrix), np.ones(points))
