"""The default matcher on graphs whose edges, labels and weights must be respected."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest
from networkx.algorithms import isomorphism

import imreg
from imreg.matchers import Topology
from imreg.matchers.topology import exact
from pipelines.data.graphs import accuracy, shuffled, weighted_graph


def streets(rng, jitter=0.0, kind=nx.Graph):
    grid = kind(nx.grid_2d_graph(20, 20))
    grid.remove_edges_from([edge for edge in list(grid.edges) if rng.random() < 0.25])
    nx.set_node_attributes(grid, {node: node + rng.normal(0, jitter, 2) for node in grid}, "pos")
    return grid


def piece(grid, rng, side=7, factor=1, noise=0.0):
    left, top = rng.integers(21 - side, size=2)
    part = grid.subgraph((left + x, top + y) for x in range(side) for y in range(side)).copy()
    for _, data in part.nodes(data=True):
        moved = factor * complex(*(data["pos"] + rng.normal(0, noise, 2))) + 5j
        data["pos"] = moved.real, moved.imag
    return shuffled(part, rng)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize(("factor", "jitter", "noise"), [(1, 0, 0), (30 + 40j, 0, 0), (1j, 0, 0.04), (1, 0.05, 0.01)])
@pytest.mark.parametrize("seed", range(4))
def test_a_piece_of_a_street_grid_is_placed_by_its_edges(seed, factor, jitter, noise, kind):
    rng = np.random.default_rng(seed)
    grid = streets(rng, jitter, kind)
    query, truth = piece(grid, rng, 7, factor, noise)
    assert imreg.match_graphs(query, grid).mapping == truth


def test_streets_of_equal_weight_and_a_few_that_differ(rng):
    grid = streets(rng)
    nx.set_edge_attributes(grid, 3.0, "weight")
    query, truth = piece(grid, rng, 8)
    grid.remove_edges_from([(truth[a], truth[b]) for a, b in list(query.edges)[:3]])
    assert imreg.match_graphs(query, grid).mapping == truth


def test_edges_decide_when_the_positions_are_only_a_drawing(rng):
    grid = streets(rng)
    query, truth = piece(grid, rng)
    nx.set_node_attributes(query, {node: divmod(index, 7) for index, node in enumerate(query)}, "pos")
    mapping = imreg.match_graphs(query, grid).mapping
    assert all(grid.has_edge(mapping[a], mapping[b]) for a, b in query.edges)
    assert len(mapping) == len(truth)


def labelled(graph, labels):
    nx.set_node_attributes(graph, dict(zip(graph, labels, strict=True)), "features")
    return graph


ELEMENTS = {"C": 6, "N": 7, "O": 8, "Fe": 26}
CODES = [str, lambda name: {name, name.lower() + "!"}, ELEMENTS.get, lambda name: [name == e for e in ELEMENTS]]


@pytest.mark.parametrize("code", CODES)
def test_a_path_of_iron_is_not_in_an_organic_molecule(rng, code):
    target = labelled(nx.random_regular_graph(3, 30, seed=1), map(code, rng.choice(["C", "N", "O"], 30).tolist()))
    assert not imreg.match_graphs(labelled(nx.path_graph(5), [code("Fe")] * 5), target)
    assert len(imreg.match_graphs(nx.ego_graph(target, 0, 2), target).mapping) == len(nx.ego_graph(target, 0, 2))


def test_a_label_is_never_matched_to_another():
    target = labelled(nx.cycle_graph(12), "CCCCCCNCOCNC")
    mapping = imreg.match_graphs(labelled(nx.path_graph(5), ["C", "C", "C", "C", "Fe"]), target).mapping
    assert sorted(mapping) == [0, 1, 2, 3]
    assert not imreg.match_graphs(labelled(nx.path_graph(5), "NNNNN"), target)


def weighing(graph, weight):
    nx.set_edge_attributes(graph, weight, "weight")
    return graph


@pytest.mark.parametrize(
    ("ours", "sigma", "is_found"),
    [
        (1000, 0.01, False),
        (1.06, 0.01, False),
        (1.04, 0.01, True),
        (1, 0, True),
        (1000, None, False),
        (0.001, None, False),
        (4.1, None, False),
        (3.9, None, True),
    ],
)
def test_weights_must_agree_even_if_the_targets_are_all_equal(ours, sigma, is_found):
    query, target = weighing(nx.cycle_graph(4), ours), weighing(nx.grid_2d_graph(5, 5), 1)
    assert len(imreg.match_graphs(query, target, matcher=Topology(sigma=sigma)).mapping) == 4 * is_found


@pytest.mark.parametrize("sigma", [None, 0.01])
def test_weights_of_another_magnitude_do_not_match(rng, sigma):
    target = weighted_graph(rng, 30, 0.2)
    assert not imreg.match_graphs(weighing(nx.ego_graph(target, 0), 1000), target, matcher=Topology(sigma=sigma))


def is_embedding(mapping, query, target, is_induced):
    if len(mapping) < len(query) or not all(target.has_edge(mapping[a], mapping[b]) for a, b in query.edges):
        return False
    return not is_induced or target.subgraph(mapping.values()).number_of_edges() == query.number_of_edges()


def small_pair(rng, is_directed, labels):
    sizes = rng.integers(2, 7), rng.integers(5, 10)
    pair = [nx.gnp_random_graph(size, rng.uniform(0.15, 0.8), int(rng.integers(2**31)), is_directed) for size in sizes]
    for graph in pair:
        graph.add_edges_from((node, node) for node in graph if rng.random() < 0.03)
    return [labelled(graph, rng.choice(labels, len(graph)).tolist()) for graph in pair] if labels else pair


@pytest.mark.parametrize(("is_directed", "labels"), [(False, []), (True, []), (False, ["C", "N"])])
def test_the_exhaustive_search_agrees_with_vf2(rng, is_directed, labels):
    kind, present = isomorphism.DiGraphMatcher if is_directed else isomorphism.GraphMatcher, 0
    for _ in range(1000):
        query, target = small_pair(rng, is_directed, labels)
        peer = kind(target, query, node_match=lambda a, b: a == b)
        for is_induced, exists in (True, peer.subgraph_is_isomorphic()), (False, peer.subgraph_is_monomorphic()):
            found = exact.embedding(imreg.prepare(query), imreg.prepare(target), is_induced)
            assert not found.has_run_out
            assert (found.images is not None) == exists
            if exists:
                present += 1
                assert is_embedding(imreg.match_graphs(query, target).mapping, query, target, is_induced)
    assert 400 < present < 1600


def test_it_says_when_the_budget_ran_out(monkeypatch):
    odd, bipartite = nx.cycle_graph(7), nx.grid_2d_graph(6, 6)
    assert imreg.match_graphs(odd, bipartite).warnings == ()
    monkeypatch.setattr(exact, "BUDGET", 1000)
    result = imreg.match_graphs(odd, bipartite)
    assert "may have been missed" in result.warnings[0]
    assert not is_embedding(result.mapping, odd, bipartite, is_induced=False)


def test_a_large_bare_patch_is_embedded(rng):
    target = nx.random_geometric_graph(3000, 0.028, seed=1)
    target = nx.Graph(target.edges)
    query, _ = shuffled(nx.ego_graph(target, max(target, key=target.degree), 7), rng)
    assert is_embedding(imreg.match_graphs(query, target).mapping, query, target, is_induced=False)


def test_a_hub_narrows_the_beam(monkeypatch):
    """The work is counted, as hypotheses times the hub's edges, and not timed."""
    from imreg.matchers.topology import beam

    rows, extend = [], beam.extend_hypotheses
    monkeypatch.setattr(beam, "extend_hypotheses", lambda *given: (rows.append(len(given[2])), extend(*given)))
    result = imreg.match_graphs(nx.cycle_graph(6), nx.star_graph(20_000))
    assert len(result.mapping) < 6
    assert result.warnings == ()
    assert sum(rows) * 20_000 < 3e8


def test_four_cliques_of_a_complete_graph_fit_in_memory(rng):
    target = weighted_graph(rng, 200, 1)
    query, truth = shuffled(target, rng)
    graphs = imreg.prepare(query), imreg.prepare(target)
    tracemalloc.start()
    mapping = imreg.match_graphs(*graphs, matcher=Topology(order=3)).mapping
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy(mapping, truth) == 1
    assert peak < 600e6
