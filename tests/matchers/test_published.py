"""The papers' own forms: that they are the published methods, and give the published results."""

import subprocess
import sys
from itertools import combinations, permutations, product

import cv2
import networkx as nx
import numpy as np
import pytest
from scipy import optimize

import imreg
from imreg.graphs.delaunay import delaunay_graph
from imreg.matchers import Fuzzy, ProductGraph, SlidingTransport, Topology, Transport
from imreg.matchers.topology import beam
from imreg.matchers.topology.feasible import FeasibleSets
from imreg.matchers.topology.published import consensus
from imreg.matchers.topology.shingles import quantity_for
from imreg.matchers.transport import descent
from pipelines.data.graphs import accuracy, random_case, shuffled, weighted_graph
from pipelines.peers.dual_graph import dual_of, hu_moments, label_distances
from pipelines.studies import fuzzy, transport

KINDS = Topology, ProductGraph, Transport, SlidingTransport, Fuzzy


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_form_is_ours_and_a_slip_is_refused(kind):
    assert kind().form == "imreg"
    with pytest.raises(imreg.InputError, match="form"):
        kind(form="published")


@pytest.mark.parametrize(("sigma", "trials", "least"), [(0.005, 40, 0.95), (None, 10, 0.85)])
def test_topology_reaches_its_papers_accuracy_with_no_beam(rng, monkeypatch, sigma, trials, least):
    monkeypatch.delattr(beam, "extend_hypotheses")
    cases, matcher = [random_case(rng, 0.005) for _ in range(trials)], Topology(sigma, form="paper")
    assert (
        np.mean([accuracy(imreg.match_graphs(q, t, matcher=matcher).mapping, truth) for q, t, truth in cases]) > least
    )


def test_the_feasible_matches_of_a_simplex_are_those_of_brute_force(rng):
    graph = weighted_graph(rng, 14, 0.7)
    target, weights = imreg.prepare(graph), nx.to_numpy_array(graph, nonedge=np.inf)
    sets = FeasibleSets(target, target, None, quantity_for(target, target, "distance"), 0.07, 0.2)
    for size in 3, 4:
        simplex = next(clique for clique in nx.enumerate_all_cliques(graph) if len(clique) == size)
        wanted = set()
        for images in permutations(range(14), size):
            edges = combinations(range(size), 2)
            residuals = np.array([weights[simplex[a], simplex[b]] - weights[images[a], images[b]] for a, b in edges])
            if np.abs(residuals).max() <= 3 * 0.07 and abs(residuals.mean()) <= 1.2816 * 0.07 / len(residuals) ** 0.5:
                wanted.add(images)
        assert set(map(tuple, sets.of_simplex(simplex).images.tolist())) == wanted
        assert len(wanted) > 1 or size == 4


@pytest.mark.parametrize(
    ("potential", "factor", "is_found"),
    [("distance", 1j, True), ("combined", 1j, True), ("angle", 1j, True), ("angle", 2j, True), ("distance", 2j, False)],
)
def test_only_the_angle_potential_survives_scaling(rng, potential, factor, is_found):
    points = rng.uniform(0, 600, (600, 2))
    rows = np.flatnonzero((np.abs(points - 300) < 130).all(axis=1))
    moved = factor * (points[rows] + rng.normal(0, 0.05, (len(rows), 2))) @ np.array([1, 1j])
    query, matcher = (
        delaunay_graph(np.column_stack([moved.real, moved.imag])),
        Topology(0.2, potential=potential, form="paper"),
    )
    right = sum(rows[a] == b for best in matcher.match(query, delaunay_graph(points)) for a, b in best.pairs)
    assert right > 0.85 * len(rows) if is_found else right < 3


def test_the_product_graphs_program_is_section_4_written_out(rng):
    query, target = weighted_graph(rng, 3, 0.9, directed=True), weighted_graph(rng, 4, 0.7, directed=True)
    nodes, arcs = list(product(query, target)), list(product(query.edges, target.edges))
    steps = np.zeros((len(nodes),) * 2)
    ends = [[nodes.index(pair) for pair in zip(ours, theirs, strict=True)] for ours, theirs in arcs]
    for (tail, head), (ours, theirs) in zip(ends, arcs, strict=True):
        steps[tail, head] = np.exp(-abs(query.edges[ours]["weight"] - target.edges[theirs]["weight"]))
    context = np.linalg.solve(np.eye(12) - 0.99 * steps / steps.sum(axis=0).clip(1e-12), np.ones(12)) / 12
    shares = context / (steps > 0).sum(axis=1).clip(1)
    rows, bounds = [], []
    for side, graph in enumerate((query, target)):
        rows += [[pair[side] == node for pair in nodes] + [0] * len(arcs) for node in graph]
        rows += [[0] * 12 + [pair[side] == edge for pair in arcs] for edge in graph.edges]
    bounds = [1] * len(rows) + [0] * 24
    for end, kind in enumerate(("out_degree", "in_degree")):
        for index, (ours, theirs) in enumerate(nodes):
            degree = min(getattr(query, kind)[ours], getattr(target, kind)[theirs])
            rows.append([-degree * (other == index) for other in range(12)] + [pair[end] == index for pair in ends])
    optimum = -optimize.linprog(-np.append(context, shares[ends].sum(axis=1)), rows, bounds, bounds=(0, 1)).fun
    matcher = ProductGraph("random", lambda a, b: np.exp(-np.abs(a - b)[:, 0]), form="paper")
    assert imreg.match_graphs(query, target, matcher=matcher).score == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("kind", [Transport, SlidingTransport])
def test_the_transports_run_on_pot_with_no_greedy_start(kind, monkeypatch):
    import ot

    calls, solve = [], ot.optim.cg
    monkeypatch.setattr(ot.optim, "cg", lambda *given, **options: calls.append(1) or solve(*given, **options))
    monkeypatch.delattr(descent, "greedy")
    cases = list(transport.random_graphs(30, 0, None))[:15]
    assert transport.success(cases, kind(form="paper"))[0] > 0.5  # chance is 1 in 17 million
    assert len(calls) >= len(cases)


def test_pot_is_loaded_only_for_the_papers_form():
    program = "import imreg, networkx as n, sys; g = n.path_graph(3); imreg.match_graphs(g, g, matcher='transport')"
    assert subprocess.check_output([sys.executable, "-c", program + "; print('ot' in sys.modules)"]).strip() == b"False"


def test_ssot_is_the_best_of_sot_in_every_window(rng):
    ((_, query, target, _), *_) = transport.random_graphs(40, 0.2, None)
    windows = (nx.ego_graph(target, node, nx.radius(query)) for node in target)
    scores = [
        imreg.match_graphs(query, w, matcher=Transport(form="paper")).score for w in windows if len(w) >= len(query)
    ]
    assert imreg.match_graphs(query, target, matcher=SlidingTransport(form="paper")).score == pytest.approx(
        max(scores), abs=1e-4
    )


@pytest.mark.parametrize(("attributes", "noise"), [(0, 0), (5, 0), (5, 0.1)])
def test_fuzzy_reproduces_its_tables_of_twenty_nodes(rng, attributes, noise):
    matcher, cases = Fuzzy(form="paper"), fuzzy.cases(rng, 20, attributes, noise, trials=4)
    perfect = [
        fuzzy.is_perfect(imreg.match_graphs(q, t, matcher=matcher).mapping, q, t, truth, noise) for q, t, truth in cases
    ]
    assert np.mean(perfect) > 0.9


def test_a_long_path_slides_along_a_longer_one(rng):
    query, target = shuffled(nx.path_graph(500), rng)[0], nx.path_graph(40_000)
    mapping = imreg.match_graphs(query, target, matcher="sliding-transport").mapping
    assert all(abs(mapping[a] - mapping[b]) == 1 for a, b in query.edges)
    with pytest.raises(imreg.InputError, match="40,000 windows"):
        imreg.match_graphs(query, target, matcher=SlidingTransport(form="paper"))


def test_windows_that_would_hold_the_whole_of_a_large_target_are_refused():
    target = imreg.prepare(nx.grid_2d_graph(200, 200))
    with pytest.raises(imreg.InputError, match="radius of 250"):
        imreg.match_graphs(nx.path_graph(500), target, matcher="sliding-transport")
    assert len(imreg.match_graphs(nx.star_graph(4), target, matcher="sliding-transport").mapping) == 5


@pytest.mark.parametrize("kind", [imreg.matchers.Transport, imreg.matchers.SlidingTransport])
def test_the_papers_transport_sees_adjacency_and_no_weights(kind):
    query, target = nx.path_graph(3), nx.path_graph(9)
    nx.set_edge_attributes(query, 5.0, "weight")

    def answers(form):
        found = []
        for heavy in 1, 5:
            nx.set_edge_attributes(
                target, {(i, i + 1): 5.0 if i - heavy in (0, 1) else 1.0 for i in range(8)}, "weight"
            )
            found.append(set(imreg.match_graphs(query, target, matcher=kind(form=form)).mapping.values()))
        return found

    assert answers("imreg") == [{1, 2, 3}, {5, 6, 7}] and answers("paper")[0] == answers("paper")[1]


def test_the_consensus_goes_on_until_nothing_is_added():
    """Node 1 fits two places, until node 2, which comes later, has taken one of them."""
    edges = np.array([[0, 1], [0, 2], [2, 3]])
    graph = imreg.Graph(4, edges, weights=np.array([1.0, 1.0, 3.0]))
    sets = FeasibleSets(graph, graph, None, quantity_for(graph, graph, "distance"), 0.01, 0.025)
    assert consensus(sets, np.array([0, -1, -1, -1])).tolist() == [0, 1, 2, 3]


def test_hu_moments_of_a_path_are_opencvs_and_label_a_symbol_at_any_pose():
    corners = np.array([[0, 0], [60, 0], [60, 30], [0, 30], [30, 55.0]])
    edges = np.array([[0, 1], [1, 2], [2, 3], [3, 0], [2, 4], [4, 3]])
    ours, theirs = (dual_of(points, edges) for points in (corners, corners @ [[1.2, 1.6], [-1.6, 1.2]] + 7))
    distances = label_distances(ours.labels, theirs.labels)
    assert np.diag(distances).max() < 0.01 and distances[0, 2] > 0.5
    assert np.sort(ours.graph.weights, axis=0) == pytest.approx(np.sort(theirs.graph.weights, axis=0))

    drawn = cv2.polylines(np.zeros((400, 700), np.uint8), [np.int32(corners[:3] * 10)], False, 1)
    moments = cv2.moments(drawn)
    hu = np.abs(cv2.HuMoments(moments)[:2, 0])  # for a curve, OpenCV's scale is off by the length
    assert hu_moments(corners[:3] @ [1, 1j])[:2] == pytest.approx(12 * hu ** [1, 0.5] / moments["m00"], rel=0.01)
