import networkx as nx
import numpy as np
import pytest

import imreg
from imreg.graphs.delaunay import delaunay_graph
from imreg.matchers import Topology
from imreg.matchers.topology.feasible import is_feasible
from imreg.matchers.topology.growth import Seed
from imreg.matchers.topology.shortlisted import _SeedSearch
from imreg.matchers.topology.units import ShingleIndex, units
from pipelines.data.graphs import accuracy, random_case, shuffled, spatial_graph, spatial_query, weighted_graph


@pytest.mark.parametrize(
    ("noise", "options", "least"),
    [
        (0.01, {"sigma": 0.01}, 0.98),
        (0.05, {"sigma": 0.05}, 0.9),
        (0.05, {}, 0.9),
        (0, {"sigma": 0}, 1),
        (0.01, {"sigma": 0.01, "threshold": "mean", "order": 3, "potential": "none"}, 0.98),
    ],
)
def test_random_graphs(rng, noise, options, least):
    cases = [random_case(rng, noise) for _ in range(20)]
    scores = [accuracy(imreg.match_graphs(q, t, matcher=Topology(**options)).mapping, truth) for q, t, truth in cases]
    assert np.mean(scores) >= least


@pytest.mark.parametrize(("noise", "least"), [(1, 0.99), (100, 0.7)])
def test_spatial_graphs(rng, noise, least):
    target, points = spatial_graph(rng, 2000)
    query, truth = spatial_query(rng, target, points, noise)
    assert accuracy(imreg.match_graphs(query, target).mapping, truth) >= least


def test_edges_and_nodes_missing_on_either_side(rng):
    target, points = spatial_graph(rng, 1000)
    query, truth = spatial_query(rng, target, points, noise=0.5)
    for graph in query, target:
        graph.remove_edges_from([edge for edge in graph.edges if rng.random() < 0.06])
    target.remove_nodes_from([node for node in list(target) if rng.random() < 0.03])
    mapping = imreg.match_graphs(query, target).mapping
    assert accuracy(mapping, truth) > 0.9
    assert accuracy(truth, mapping) > 0.98  # what it cannot place, it leaves out


def test_a_forest_with_a_lone_node(rng):
    target = weighted_graph(rng, 100, 0.1)
    trees = [nx.bfs_tree(target.subgraph(half), half[0], depth_limit=2) for half in (range(50), range(50, 100))]
    query, truth = shuffled(target.edge_subgraph(edge for tree in trees for edge in tree.edges).copy(), rng)
    query.add_node("lone")
    assert imreg.match_graphs(query, target).mapping == truth


@pytest.mark.parametrize("sigma", [None, 0.001])
def test_an_unrelated_query_is_not_matched(rng, sigma):
    query, target = weighted_graph(rng, 20, 0.3), weighted_graph(rng, 100, 0.1)
    assert len(imreg.match_graphs(query, target, matcher=Topology(sigma=sigma)).mapping) < 5


def test_a_decoy_that_fits_the_seed_better_loses(rng):
    query, target, truth = random_case(rng, 0.01)
    for node in query:  # an exact copy of every node's neighbourhood, with none of the rest
        ball = nx.ego_graph(query, node)
        target.add_weighted_edges_from(((node, a), (node, b), weight) for a, b, weight in ball.edges(data="weight"))
    assert accuracy(imreg.match_graphs(query, target, matcher=Topology(sigma=0.01)).mapping, truth) >= 0.95


@pytest.mark.parametrize("seed", range(10))
def test_an_unweighted_subgraph_is_embedded_exactly(seed):
    query, target, _ = random_case(np.random.default_rng(seed), 0)
    query, target = nx.Graph(query.edges), nx.Graph(target.edges)
    mapping = imreg.match_graphs(query, target).mapping
    assert len(mapping) == 20
    assert all(target.has_edge(mapping[a], mapping[b]) for a, b in query.edges)


@pytest.mark.parametrize("threshold", ["chi-square", "mean"])
@pytest.mark.parametrize("alpha", [0.025, 0.2])
def test_the_feasible_set_covers_the_truth_at_one_minus_alpha(rng, threshold, alpha):
    residuals = rng.normal(0, 0.3, (20_000, 8))
    residuals[::2, 5:] = np.nan
    assert is_feasible(residuals, 0.3, alpha, threshold).mean() == pytest.approx(1 - alpha, abs=0.008)


def test_only_chi_square_rejects_errors_that_cancel():
    residuals = np.array([[5.0, -5, 5, -5]])
    assert is_feasible(residuals, 1, 0.025, "mean").all()
    assert not is_feasible(residuals, 1, 0.025, "chi-square").any()


def test_the_index_has_networkxs_triangles_and_finds_each(rng):
    graph = weighted_graph(rng, 40, 0.2)
    index = ShingleIndex.of(imreg.prepare(graph))
    assert set(map(frozenset, index.triangles)) == {
        frozenset(c) for c in nx.enumerate_all_cliques(graph) if len(c) == 3
    }
    for nodes, weights in zip(index.triangles, index.weights_among(index.triangles, closed=True), strict=True):
        assert nodes.tolist() in index.nearest(weights, 2).tolist()


@pytest.mark.parametrize(("order", "size"), [(2, 3), (3, 4)])
def test_a_unit_is_two_simplexes_and_the_path_between(order, size):
    graph = imreg.prepare(nx.barbell_graph(size, 2))
    unit = next(units(ShingleIndex.of(graph), np.arange(len(graph)), np.zeros(len(graph)), order, closed=True))
    assert unit == list(range(2 * size + 2))


def keypoint_problem(rng, wrong):
    """300 points under a smooth warp that no homography fits, each with a right candidate and `wrong` wrong ones."""
    points = rng.uniform(0, 500, (300, 2))
    moved = points + 14 * np.sin(points[:, ::-1] / 90) + rng.normal(0, 0.3, points.shape)
    images = np.concatenate([np.arange(300), rng.integers(300, size=300 * wrong)])
    pairs, turns = np.column_stack([np.tile(np.arange(300), 1 + wrong), images]), rng.uniform(0, 6.28, len(images))
    turns[:300] = 0
    maps = np.moveaxis([[np.cos(turns), -np.sin(turns)], [np.sin(turns), np.cos(turns)]], -1, 0)
    costs = rng.random(len(pairs)) + 0.15 * (turns > 0)
    return delaunay_graph(points, noise=0.5), delaunay_graph(moved, noise=0.5), imreg.Candidates(pairs, costs, maps)


def test_structure_decides_when_most_candidates_are_wrong(rng):
    best = next(Topology().match(*keypoint_problem(rng, wrong=9)))
    assert len(best) > 270
    assert np.mean(best.pairs[:, 0] == best.pairs[:, 1]) > 0.99


def test_a_wrong_match_in_the_seed_is_taken_back(rng):
    query, target, candidates = keypoint_problem(rng, wrong=1)
    near = np.argsort(np.linalg.norm(query.positions - 250, axis=1))[:6]
    seed = Seed(np.column_stack([near[:5], [*near[:4], near[5]]]), np.eye(2))
    search = _SeedSearch(query, target, candidates, None)
    grown = search.grower.grow(seed, search.partners, 0.7)
    assert len(grown) > 270
    assert seed.pairs[4].tolist() not in grown.pairs.tolist()


@pytest.mark.parametrize("options", [{"alpha": 2}, {"sigma": -1}, {"order": 4}, {"potential": "angel"}])
def test_a_slip_in_an_option_is_refused(options):
    with pytest.raises(imreg.InputError, match=next(iter(options))):
        Topology(**options)
