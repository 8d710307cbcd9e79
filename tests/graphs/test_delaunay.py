import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

from imreg.graphs import delaunay as delaunay_module
from imreg.graphs.delaunay import delaunay, delaunay_graph
from imreg.graphs.potentials import BINS, Potential


@pytest.fixture(autouse=True, params=["triangle", "scipy"])
def backend(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(delaunay_module, "triangle", None)
    elif delaunay_module.triangle is None:
        pytest.skip("triangle is not installed")


def test_triangles_are_qhulls(rng):
    points = rng.uniform(0, 100, (200, 2))
    assert set(map(frozenset, delaunay(points))) == set(map(frozenset, Delaunay(points).simplices))


@pytest.mark.parametrize(
    ("points", "edges"),
    [
        ([], []),
        ([[1, 1]], []),
        ([[0, 0], [3, 4]], [{0, 1}]),
        ([[2, 2]] * 5, []),
        ([[0, 0], [2, 2], [1, 1], [3, 3]], [{0, 2}, {2, 1}, {1, 3}]),
        ([[0, 0], [4, 0], [0, 0], [0, 3]], [{0, 1}, {0, 3}, {1, 3}]),
    ],
)
@pytest.mark.parametrize("region", [None, shapely.box(0, 0, 9, 9)])
def test_degenerate_points_are_defined_cases(points, edges, region):
    graph = delaunay_graph(np.array(points), region=region)
    assert len(graph) == len(points)
    assert set(map(frozenset, graph.edges.tolist())) == set(map(frozenset, edges))


@pytest.mark.parametrize("seed", range(5))
def test_no_edge_leaves_the_region(seed):
    region = shapely.box(0, 0, 60, 60) - shapely.box(20, 20, 40, 40) - shapely.box(28, 0, 32, 10)
    points = np.random.default_rng(seed).integers(0, 61, (400, 2)).astype(float)  # repeats, and points on the border
    points = points[shapely.intersects_xy(region, *points.T)]
    graph = delaunay_graph(points, region=region)
    assert len(graph.edges) > 1.5 * len(points)
    assert shapely.covers(region, shapely.linestrings(points[graph.edges])).all()


def test_a_distant_point_is_not_joined(rng):
    graph = delaunay_graph(np.vstack([rng.uniform(0, 10, (100, 2)), [[60, 5]]]))
    assert graph.lengths.max() < 10


def test_edges_carry_length_and_angle():
    graph = delaunay_graph(np.array([[0, 0], [4, 0], [0, 3]]))
    assert graph.edges.tolist() == [[0, 1], [0, 2], [1, 2]]
    assert graph.weights == pytest.approx([4, 3, 5])
    assert graph.angles == pytest.approx([0, np.pi / 2, np.arctan2(3, -4)])


def test_a_potential_is_the_log_ratio_of_uniform_to_observed(rng):
    values = rng.normal(size=5000)
    counts, edges = np.histogram(values, BINS)
    energies = Potential.fit(values)((edges[1:] + edges[:-1]) / 2)
    assert energies == pytest.approx(-np.log((counts + 1) / (len(values) + BINS) * BINS))


def test_the_angle_potential_survives_scaling(rng):
    points = rng.uniform(0, 100, (80, 2))
    small, large = (delaunay_graph(points * scale).potentials for scale in (1, 4))
    assert set(small) == {"distance", "angle", "combined"}
    assert np.sort(small["angle"], axis=None) == pytest.approx(np.sort(large["angle"], axis=None))
