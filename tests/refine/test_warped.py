"""The warped pair's geometry, against other libraries and known warps."""

import numpy as np
import pytest
import shapely

from imreg.arrays import corners_of, jacobians, project
from imreg.geometry.bend_fitting import Shifts
from imreg.images.pair import Pair
from imreg.images.reading import read_picture
from imreg.images.resample import spacing_of, visible_outline
from imreg.refine.warped import warped_pair
from imreg.refine.windows import ROUNDING_VARIANCE, SHARPNESS, Windows
from pipelines.data.scenes import photograph, pose, render


def test_the_spacing_is_that_of_the_singular_values(rng):
    for matrix in rng.normal(size=(20, 3, 3)):
        local = jacobians(matrix, np.array([[0.3, -2.0]]))[0]
        expected = *np.linalg.svd(local, compute_uv=False), *np.linalg.norm(local, axis=0)
        assert np.allclose(spacing_of(matrix, (0.3, -2.0)), expected)


def test_the_visible_outline_is_the_intersection_of_the_two_images(rng):
    template = np.empty((50, 80))
    for _ in range(30):
        matrix = pose(template, rng.uniform(-40, 140, 2), rng.uniform(0, 360), rng.uniform(0.5, 2), (0.2, -0.1))
        seen = shapely.Polygon(project(matrix, visible_outline((70, 100), matrix, (80, 50))))
        expected = shapely.Polygon(project(matrix, corners_of((50, 80)))) & shapely.box(0, 0, 99, 69)
        assert seen.area == pytest.approx(expected.area)


@pytest.mark.parametrize("scale", [0.6, 1.0, 1.7, 3.1])
def test_both_images_show_the_same_on_the_grid(scale):
    template = photograph("camera")[100:200, 200:320]
    matrix = pose(template, (200, 150), 25, scale)
    pair = Pair(read_picture(template), read_picture(render(template, matrix, (300, 400))))
    warped = warped_pair(pair, pair.fit_of(matrix), 90**2)
    inside = warped.interior(2) > 0
    assert inside.mean() > 0.4 and np.corrcoef(warped.template[inside], warped.scene[inside])[0, 1] > 0.995


def test_shifts_keep_their_chi_squares_when_they_leave_a_squeezed_grid(rng):
    picture = read_picture(photograph("camera"))
    matrix = np.array([[0.9, 0.3, 0], [0.1, 0.3, 0], [0, 0, 1]])
    pair = Pair(picture, picture)
    warped = warped_pair(pair, pair.fit_of(matrix), 100**2)
    roots = rng.normal(size=(9, 2, 2))
    on_grid = Shifts(*rng.uniform(0, 9, (2, 9, 2)), roots @ roots.swapaxes(1, 2), np.zeros(9, bool))
    expected = np.einsum("na,nab,nb->n", on_grid.shifts, on_grid.precisions, on_grid.shifts)
    assert abs(warped.to_grid[0, 1]) > 0.01
    assert np.allclose(warped.left_by(matrix, on_grid).chi_squares(np.zeros((9, 2))), expected)


def test_a_window_on_a_slanting_edge_is_sure_only_across_it():
    offsets = np.argwhere(np.ones((9, 9)))[:, ::-1] - 4
    scores = (0.9 - 0.05 * (offsets @ [0.6, 0.8] - 1) ** 2).astype(np.float32)
    (mean,), (precision,) = Windows(np.zeros((1, 2), int), scores[None], offsets).shifts(pooled=False)
    chances = np.exp(SHARPNESS * scores.astype(float))
    covariance = np.cov(offsets.T, aweights=chances, bias=True) + ROUNDING_VARIANCE * np.eye(2)
    values, axes = np.linalg.eigh(np.linalg.inv(covariance))
    values = (values - 1 / (np.var(range(9)) + ROUNDING_VARIANCE)).clip(1e-4) * scores.max()
    assert np.allclose(mean, np.average(offsets, 0, chances), atol=1e-4) and values[0] < 0.02 * values[1]
    assert np.allclose(precision, axes * values @ axes.T, atol=1e-4)
