import numpy as np
import pytest

import imreg
from pipelines.data.graphs import point_patch
from pipelines.data.pairs import mapped, matrix_of, mean_error


@pytest.mark.parametrize("seed", range(4))
def test_a_patch_is_found_in_its_field_and_in_no_other(seed):
    rng = np.random.default_rng(seed)
    patch, field, matrix = point_patch(rng)
    assert mean_error(matrix_of(imreg.match_points(patch, field)), patch, mapped(matrix, patch)) < 0.3
    assert not imreg.match_points(patch, point_patch(rng)[1])


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    ("model", "linear"),
    [("translation", [[1, 0], [0, 1]]), ("rigid", [[0.6, -0.8], [0.8, 0.6]]), ("affine", [[1.4, 0.6], [-0.1, 0.8]])],
)
def test_models_in_any_unit(rng, model, linear, unit):
    points = rng.uniform(0, 100, (150, 2))
    moved = points @ np.transpose(linear) + [5000, -300] + rng.normal(0, 0.05, points.shape)
    result = imreg.match_points(unit * points[:120], unit * rng.permutation(moved[20:]), model=model)
    assert result.matrix[:2, :2] == pytest.approx(np.array(linear), abs=2e-3)
    assert len(result.scene_points) >= 95


@pytest.mark.parametrize("count", [5, 6, 8, 12])
def test_a_handful_of_exact_points(rng, count):
    points = rng.uniform(0, 100, (count, 2))
    result = imreg.match_points(points, rng.permutation(points @ np.array([[0, 2], [-2, 0]]) + 7))
    assert result.matrix == pytest.approx(np.array([[0, -2, 7], [2, 0, 7], [0, 0, 1]]), abs=1e-6)


def test_the_rigid_model_does_not_scale(rng):
    points = rng.uniform(0, 100, (100, 2))
    assert not imreg.match_points(points, 1.5 * points, model="rigid")


def test_a_lattice_is_ambiguous():
    lattice = np.mgrid[:12, :12].reshape(2, -1).T * 10.0
    assert imreg.match_points(lattice[(lattice < 65).all(axis=1)], lattice, model="rigid").ambiguous


@pytest.mark.parametrize("points", [[], [[1, 2]], [[1, 2]] * 9, [[i, 2 * i] for i in range(9)]])
def test_degenerate_sets_are_not_found(rng, points):
    for pair in (points, rng.random((30, 2))), (rng.random((30, 2)), points):
        assert imreg.match_points(*pair).reason


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((2, 9)), r"shape \(n, 2\)"),
        ([[1, np.nan]], "point 0"),
        ("abc", "numbers"),
        (np.zeros((200_001, 2)), "limit"),
    ],
)
def test_bad_points_are_explained(points, message):
    with pytest.raises(imreg.InputError, match=f"b: .*{message}"):
        imreg.match_points(np.eye(2), points)


@pytest.mark.parametrize("piece", [2000, 150])
def test_pairing_up_in_pieces_finds_as_many_pairs_as_the_hungarian_method(rng, monkeypatch, piece):
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    from imreg.geometry import layouts

    monkeypatch.setattr(layouts, "PIECE", piece)
    ours = rng.uniform(0, 100, (1000, 2))
    theirs = rng.permutation(ours + rng.normal(0, 0.5, ours.shape))
    is_near = cdist(ours, theirs) < 1.2
    first, second = layouts.paired_up(np.eye(3), ours, theirs, 1.2)
    assert len(np.unique(second, axis=0)) == len(first) >= is_near[linear_sum_assignment(-1.0 * is_near)].sum() - 3
    assert np.linalg.norm(first - second, axis=1).max() < 1.2


def test_one_alignment_of_many_points_is_grown_once(rng):
    """A matching of a large set covers only a part, and seeds elsewhere must not grow it again."""
    from imreg.graphs.delaunay import delaunay_graph

    points = rng.uniform(0, 2500, (60_000, 2))
    query, target = delaunay_graph(points), delaunay_graph(points + rng.normal(0, 0.05, points.shape))
    (only,) = imreg.matchers.Topology().match(query, target)
    assert np.mean(only.pairs[:, 0] == only.pairs[:, 1]) > 0.99
