"""The topology matcher's seeds, against their oracle."""

import numpy as np
import pytest

from imreg.graphs.delaunay import delaunay
from imreg.native.mesh import triangle_edges
from imreg.native.simplex_seeds import simplex_seeds
from tests.native.oracles import simplex_seeds as oracle

LINEAR = np.array([[1.1, -0.7], [0.4, 0.9]])


@pytest.mark.parametrize("count", [0, 2, 3, 33, 500])
@pytest.mark.parametrize("wrong", [0, 0.4, 1])
def test_it_agrees_with_the_oracle(rng, count, wrong):
    source = rng.uniform(0, 300, (count, 2))
    image = np.where(rng.random((count, 1)) < wrong, rng.uniform(0, 300, (count, 2)), source @ LINEAR.T)
    maps = LINEAR + rng.normal(0, 0.25, (count, 2, 2))
    triangles = delaunay(source)
    image[5::17] = np.nan
    arguments = source, image, maps, triangles, triangle_edges(triangles), 0.45, 0.6
    assert simplex_seeds(*arguments).tolist() == oracle.simplex_seeds(*arguments).tolist()


def test_a_right_triangle_comes_before_its_edges_and_a_wrong_corner_is_left_out():
    source = np.array([[0.0, 0], [10, 0], [0, 10], [10, 10]])
    image = np.vstack([source[:3] @ LINEAR.T, [-50, 7]])
    triangles = np.array([[1, 3, 2], [0, 1, 2]])
    seeds = simplex_seeds(source, image, np.array([LINEAR] * 4), triangles, triangle_edges(triangles), 0.45, 0.6)
    assert seeds.tolist() == [[0, 1, 2], [0, 1, 1], [0, 2, 2], [1, 2, 2]]


def test_a_corner_that_is_no_candidate_is_refused():
    points = np.zeros((2, 2))
    with pytest.raises(ValueError, match="must be candidates"):
        simplex_seeds(points, points, np.zeros((2, 2, 2)), np.array([[0, 1, 2]]), np.array([[0, 1]]), 0.45, 0.6)
