"""What every matcher promises."""

import dataclasses

import networkx as nx
import numpy as np
import pytest

import imreg
from imreg.matchers._registry import MATCHERS, resolve
from pipelines._graphs import shuffled, weighted_graph

pytestmark = pytest.mark.parametrize("name", MATCHERS)


def planted(seed, directed=False, features=True):
    rng = np.random.default_rng(seed)
    target = weighted_graph(rng, 11, 0.6, directed)
    if features:
        nx.set_node_attributes(target, {node: rng.random(3) for node in target}, "features")
    query, truth = shuffled(target.subgraph(range(6)).copy(), rng)
    return query, target, truth


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_finds_a_planted_graph_whatever_the_names_and_order(name, seed, directed):
    query, target, truth = planted(seed, directed)
    assert imreg.match_graphs(query, target, matcher=name).mapping == truth
    renamed, names = shuffled(target, np.random.default_rng(9), "t")
    mapping = imreg.match_graphs(query, imreg.prepare(renamed), matcher=name).mapping
    assert {node: names[image] for node, image in mapping.items()} == truth


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_weights_alone_suffice_in_any_unit(name, unit):
    query, target, truth = planted(1, features=False)
    for graph in query, target:
        for *_, data in graph.edges(data=True):
            data["weight"] *= unit
    assert imreg.match_graphs(query, target, matcher=name).mapping == truth


def test_is_repeatable_and_one_to_one_where_answers_tie(name):
    first, second = (imreg.match_graphs(nx.cycle_graph(4), nx.grid_2d_graph(3, 3), matcher=name) for _ in range(2))
    assert first == second
    assert len(set(first.mapping.values())) == len(first.mapping) == 4


TINY = [
    nx.Graph(),
    nx.empty_graph(1),
    nx.empty_graph(3),
    nx.path_graph(2),
    nx.Graph([(0, 0), (0, 1)]),
    nx.complete_graph(5),
]


def test_is_sane_on_tiny_graphs_and_on_a_query_larger_than_its_target(name):
    for query in TINY:
        for target in TINY:
            result = imreg.match_graphs(query, target, matcher=name)
            assert set(result.mapping) <= set(query)
            assert len(set(result.mapping.values()) & set(target)) == len(result.mapping)
            assert np.isfinite(result.score)
    assert len(imreg.match_graphs(nx.path_graph(2), nx.path_graph(2), matcher=name).mapping) == 2


def test_keeps_to_a_shortlist(name):
    query, target, truth = planted(0, features=False)
    true_pairs = [(index, truth[node]) for index, node in enumerate(query)]
    listed = [*true_pairs, *((index, (image + 3) % 11) for index, image in true_pairs)]
    candidates = imreg.Candidates(np.array(listed), np.ones(len(listed)))
    best = next(iter(resolve(name).match(imreg.prepare(query), imreg.prepare(target), candidates)))
    assert sorted(map(tuple, best.pairs.tolist())) == true_pairs


def test_options_are_frozen(name):
    matcher = resolve(name)
    with pytest.raises(dataclasses.FrozenInstanceError):
        matcher.alpha = 0.1


def test_refuses_graphs_past_its_size(name):
    huge = imreg.Graph(30_000, np.column_stack([np.arange(29_999), np.arange(1, 30_000)]))
    with pytest.raises(imreg.InputError, match="topology matcher"):
        imreg.match_graphs(huge, huge, matcher=name)


def test_registers_images(name, sample):
    result = imreg.match(sample.template, sample.scene, matcher=name)
    assert result.matrix == pytest.approx(sample.matrix, rel=0.02, abs=1e-4)
