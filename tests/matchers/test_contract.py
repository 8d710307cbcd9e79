"""What every matcher promises, in each of its forms."""

import dataclasses

import networkx as nx
import numpy as np
import pytest

import imreg
from imreg.matchers import ProductGraph, SlidingTransport, Transport
from imreg.matchers.registry import MATCHERS, resolve
from pipelines.data.graphs import accuracy, shuffled, weighted_graph

FORMS = [(name, form) for name in MATCHERS for form in ("imreg", "paper") if (name, form) != ("sdp", "paper")]
pytestmark = pytest.mark.parametrize("matcher", [resolve(*both) for both in FORMS], ids=map("-".join, FORMS))


def is_rough(matcher):
    """Published methods that miss some exact copies: docs/benchmarks/graphs.md gives the causes."""
    return getattr(matcher, "form", "") == "paper" and isinstance(matcher, ProductGraph | Transport | SlidingTransport)


def planted(seed, directed=False, features=True):
    rng = np.random.default_rng(seed)
    target = weighted_graph(rng, 11, 0.6, directed)
    if features:
        nx.set_node_attributes(target, {node: rng.random(3) for node in target}, "features")
    query, truth = shuffled(target.subgraph(range(6)).copy(), rng)
    return query, target, truth


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_finds_a_planted_graph_whatever_the_names_and_order(matcher, seed, directed):
    query, target, truth = planted(seed, directed)
    renamed, names = shuffled(target, np.random.default_rng(9), "t")
    mapping = imreg.match_graphs(query, target, matcher=matcher).mapping
    assert accuracy(mapping, truth) >= 0.5 if is_rough(matcher) else mapping == truth
    again = imreg.match_graphs(query, imreg.prepare(renamed), matcher=matcher).mapping
    assert {node: names[image] for node, image in again.items()} == mapping


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_weights_alone_suffice_in_any_unit(matcher, unit):
    query, target, truth = planted(1, features=False)
    wanted = imreg.match_graphs(query, target, matcher=matcher).mapping if is_rough(matcher) else truth
    for graph in query, target:
        for *_, data in graph.edges(data=True):
            data["weight"] *= unit
    assert imreg.match_graphs(query, target, matcher=matcher).mapping == wanted


def test_is_repeatable_and_one_to_one_where_answers_tie(matcher):
    first, second = (imreg.match_graphs(nx.cycle_graph(4), nx.grid_2d_graph(3, 3), matcher=matcher) for _ in range(2))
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


def test_is_sane_on_tiny_graphs_and_on_a_query_larger_than_its_target(matcher):
    for query in TINY:
        for target in TINY:
            result = imreg.match_graphs(query, target, matcher=matcher)
            assert set(result.mapping) <= set(query)
            assert len(set(result.mapping.values()) & set(target)) == len(result.mapping)
            assert np.isfinite(result.score)
    assert len(imreg.match_graphs(nx.path_graph(2), nx.path_graph(2), matcher=matcher).mapping) == 2


def test_keeps_to_a_shortlist(matcher):
    query, target, truth = planted(0, features=False)
    true_pairs = [(index, truth[node]) for index, node in enumerate(query)]
    listed = [*true_pairs, *((index, (image + 3) % 11) for index, image in true_pairs)]
    candidates = imreg.Candidates(np.array(listed), np.ones(len(listed)))
    best = next(iter(matcher.match(imreg.prepare(query), imreg.prepare(target), candidates)))
    assert sorted(map(tuple, best.pairs.tolist())) == true_pairs


def test_options_are_frozen(matcher):
    with pytest.raises(dataclasses.FrozenInstanceError):
        matcher.alpha = 0.1


def test_refuses_graphs_past_its_size(matcher):
    huge = imreg.Graph(30_000, np.column_stack([np.arange(29_999), np.arange(1, 30_000)]))
    with pytest.raises(imreg.InputError, match="topology matcher"):
        imreg.match_graphs(huge, huge, matcher=matcher)


def test_registers_images(matcher, sample):
    result = imreg.match(sample.template, sample.scene, matcher=matcher)
    assert result.matrix == pytest.approx(sample.matrix, rel=0.02, abs=1e-4)
