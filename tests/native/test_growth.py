"""The steps of consensus growth, wave by wave against their oracle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from imreg.arrays import lengths
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import adjacency_of
from imreg.native.growth import PARTNER, Growth, ShortlistedPartners
from tests.native.oracles import growth as oracle

LINEAR = np.array([[1.1, -0.7], [0.4, 0.9]])
BEND, RADIUS, NOISE = 0.06, 30.0, 0.7


def growth_of(query, target):
    adjacency = adjacency_of(delaunay_graph(query))
    return Growth(query, target, adjacency.starts, adjacency.nodes, BEND, RADIUS), adjacency


@pytest.mark.parametrize("count", [3, 17, 421])
@pytest.mark.parametrize("has_maps", [True, False])
@pytest.mark.parametrize("origin", [0, 4e6])
def test_each_step_agrees_with_the_oracle(rng, count, has_maps, origin):
    query = rng.uniform(0, 15 * count**0.5, (count, 2))
    images = query @ LINEAR.T + 2 * np.sin(query / 50)
    target = np.vstack([images + rng.normal(0, noise, query.shape) for noise in (0.3, 2)]) + origin
    query += origin
    right = np.column_stack([np.arange(count)] * 2)
    rivals = np.column_stack([np.arange(count), count + np.arange(count)])
    pairs = np.unique(np.vstack([right, rivals, rng.integers([count, 2 * count], size=(20 * count, 2))]), axis=0)
    maps = LINEAR + rng.normal(0, 0.2, (len(pairs), 2, 2)) if has_maps else None
    shortlist = pairs, rng.uniform(4, 9, len(pairs)), maps, 13.8, 0.6

    growth, adjacency = growth_of(query, target)
    find_partners = ShortlistedPartners(growth, *shortlist)
    growth.start(right[np.argsort(lengths(query - query[0]))[:3]], LINEAR)
    for wave, rings in enumerate([1, 3, 2, None, None, 0]):
        matches = growth.matches.copy()
        in_view = growth.look(rings)
        growth.predict(NOISE, leave_out=wave > 0)
        nodes, predictions = growth.predictions()
        nodes, predictions = np.sort(nodes), predictions[np.argsort(nodes)]
        expected_nodes = np.arange(count) if rings is None else oracle.look(adjacency, matches["pair"][:, 0], rings)
        assert (in_view, nodes.tolist()) == (len(expected_nodes), expected_nodes.tolist())
        expected = oracle.predict(query, target, nodes, matches, LINEAR, NOISE, wave > 0, BEND, RADIUS)
        for field, values in zip(predictions.dtype.names, expected, strict=True):
            assert_allclose(predictions[field], values, rtol=0, atol=1e-5)

        partners = find_partners()
        expected_pairs, odds = oracle.shortlisted_partners(target, nodes, predictions, *shortlist)
        assert np.column_stack([partners["query"], partners["target"]]).tolist() == expected_pairs.tolist()
        assert_allclose(partners["odds"], odds)

        evidence = growth.accept(partners)
        expected = oracle.accept(target, nodes, predictions, expected_pairs, odds)
        for field, values in zip(matches.dtype.names, expected, strict=True):
            assert_allclose(growth.matches[field], values)
        assert evidence == pytest.approx(expected[1].sum())
    assert len(growth) > 0.6 * count


@pytest.fixture
def square():
    points = np.array([[0.0, 0], [9, 0], [0, 9], [8, 8]])
    return growth_of(points, points)[0]


def test_partners_that_are_no_nodes_or_out_of_view_are_ignored(square):
    square.start(np.array([[0, 0], [1, 1]]), np.eye(2))
    square.look(0)
    square.predict(NOISE, leave_out=False)
    square.accept(
        np.array([(-1, 0, 9), (4, 0, 9), (0, 4, 9), (0, -1, 9), (2, 2, 9), (0, 0, np.nan), (1, 1, 9)], PARTNER)
    )
    assert square.matches["pair"].tolist() == [[1, 1]]


@pytest.mark.parametrize(("linear", "leave_out"), [(np.eye(2), True), (np.zeros((2, 2)), False)])
def test_a_prediction_from_nothing_finds_no_partner(square, linear, leave_out):
    square.start(np.array([[0, 0]]), linear)
    square.look(0)
    square.predict(NOISE, leave_out)
    assert square.accept(np.array([(0, 0, 9)], PARTNER)) == 0
    with pytest.raises(ValueError, match="must be a match"):
        square.predict(NOISE, leave_out)


@pytest.mark.parametrize("pair", [[4, 0], [0, 4], [-1, 0]])
def test_pairs_that_are_no_nodes_are_refused(square, pair):
    with pytest.raises(ValueError, match="must pair nodes"):
        square.start(np.array([pair]), np.eye(2))
    with pytest.raises(ValueError, match="must pair nodes"):
        ShortlistedPartners(square, np.array([pair]), np.zeros(1), None, 13.8, 0.6)
