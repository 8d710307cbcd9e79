"""A triangulation's edges and well-shaped triangles, against their oracle."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from imreg.native.mesh import triangle_edges, well_shaped
from tests.native.oracles import mesh as oracle


@pytest.mark.parametrize(("count", "nodes"), [(0, 1), (1, 1), (1, 50), (77, 9), (500, 300)])
def test_the_edges_agree_with_the_oracle(rng, count, nodes):
    triangles = rng.integers(nodes, size=(count, 3))
    assert triangle_edges(triangles).tolist() == oracle.triangle_edges(triangles).tolist()


@pytest.mark.parametrize("count", [3, 4, 31, 400])
@pytest.mark.parametrize(("sliver", "overlong"), [(0.03, 8), (0.2, 1.5)])
def test_the_shapes_agree_with_the_oracle(rng, count, sliver, overlong):
    points = rng.standard_cauchy((count, 2))  # a dense core, with ever longer triangles around it
    arguments = points, Delaunay(points).simplices, sliver, overlong
    assert well_shaped(*arguments).tolist() == oracle.well_shaped(*arguments).tolist()


def test_a_corner_that_is_no_number_drops_its_triangles(rng):
    points = rng.random((30, 2))
    triangles = Delaunay(points).simplices
    points[:5] = np.nan
    assert well_shaped(points, triangles, 0, np.inf).tolist() == (triangles >= 5).all(axis=1).tolist()


@pytest.mark.parametrize("corner", [-1, 3])
def test_a_corner_that_is_no_node_is_refused(corner):
    with pytest.raises(ValueError, match="three nodes"):
        well_shaped(np.zeros((3, 2)), np.array([[0, 1, corner]]), 0.03, 8)
