"""The simpler models near a homography, against their oracle and against least squares on points."""

import numpy as np

from imreg.arrays import affine, project
from imreg.geometry.gauss_newton import increments
from imreg.geometry.transforms import MODELS, least_squares
from imreg.native.submodels import submodels
from tests.native.oracles import submodels as oracle

FROM_UNIT = affine(np.diag([40.0, 40.3]), (39.5, 24.5))


def test_it_agrees_with_the_oracle(rng):
    poses = affine(30.0, (200, 90)) @ increments(rng.normal(0, [0.1, 0.1, 2, 0.3, 0.05, 0.05, 0.05, 0.05], (7, 8)))
    poses /= poses[:, 2:, 2:]
    roots = rng.normal(size=(7, 8, 20))
    normals = roots @ roots.swapaxes(1, 2)
    for pose, normal, matrices, costs in zip(poses, normals, *submodels(poses, normals, FROM_UNIT), strict=True):
        expected = oracle.submodels(pose, normal, FROM_UNIT)
        assert np.allclose(matrices, expected[0]) and np.allclose(costs, expected[1])


def test_it_is_the_least_squares_fit_to_the_points_that_made_the_normal_matrix(rng):
    points = rng.uniform(-1, 0.4, (60, 2))
    motions = ((project(increments(1e-6 * np.eye(8)), points) - points) / 1e-6).reshape(8, -1)
    pose = affine(40.0, (100, 100)) @ increments(rng.normal(0, 0.004, 8))
    source = project(FROM_UNIT, points)
    image = project(pose, points)
    (matrices,), (costs,) = submodels(pose[None] / pose[2, 2], (motions @ motions.T)[None], FROM_UNIT)
    for model, matrix, cost in zip(MODELS, matrices, costs, strict=False):
        expected = project(least_squares(model, source, image), source)
        assert np.abs(project(matrix, source) - expected).max() < 0.01
        assert np.isclose(40**2 * cost, np.square(expected - image).sum(), rtol=0.05)
