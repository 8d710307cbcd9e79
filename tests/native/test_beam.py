"""A step of the beam search, against its oracle."""

from itertools import pairwise

import numpy as np
import pytest

from imreg.native.beam import extend_hypotheses
from tests.native.oracles import beam as oracle

HYPOTHESES = 12
SKIP_COST = 1.0


def random_graph(rng, size, channels):
    joined = np.triu(rng.random((size, size)) < 0.6, 1)
    owners, neighbours = np.nonzero(joined | joined.T)
    weights = rng.random((len(owners), channels))
    weights[rng.random(weights.shape) < 0.2] = np.nan
    return np.searchsorted(owners, np.arange(size + 1)), neighbours.copy(), weights


def as_dicts(starts, neighbours, values):
    return [dict(zip(neighbours[first:end], values[first:end], strict=True)) for first, end in pairwise(starts)]


@pytest.mark.parametrize(("query_size", "target_size", "channels"), [(2, 2, 1), (5, 7, 2), (11, 23, 3)])
@pytest.mark.parametrize(("slots", "is_forced"), [(2, True), (2, False), (4, False), (30, False)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_children_are_the_best_partners(rng, query_size, target_size, channels, slots, is_forced, is_weighted):
    query = random_graph(rng, query_size, channels)
    target = random_graph(rng, target_size, channels)
    rewards = rng.random(len(query[1]))
    node_gain = rng.normal(size=target_size) if is_weighted else np.empty(0)
    degree_gain = rng.normal(size=np.diff(target[0]).max() + 1)
    model = 0.01 if is_weighted else 0.0, 0.5, 3.0, 1.5, SKIP_COST

    # All hypotheses match node 0 to node 0. Each has its own images for the others, except the last, which is next.
    node = query_size - 1
    placed = np.arange(1, node)
    images = np.array([rng.permutation(target_size - 1)[: len(placed)] + 1 for _ in range(HYPOTHESES)], np.int32)
    images[rng.random(images.shape) < 0.2] = -1
    image_of, owner_of = (np.where(np.arange(size) == 0, 0, -1) for size in (query_size, target_size))
    state = rng.random((HYPOTHESES, 3))
    forced = rng.integers(target_size, size=HYPOTHESES if is_forced else 0)

    children = np.full((HYPOTHESES, slots), -1, np.int32)
    states = np.full((HYPOTHESES, slots, 3), -np.inf)
    graphs = (*query, rewards), target, node_gain, degree_gain
    extend_hypotheses(node, placed, images, state, forced, *graphs, image_of, owner_of, model, children, states)

    assert (image_of[1:] == -1).all() and (owner_of[1:] == -1).all()
    plain = as_dicts(*query), as_dicts(*query[:2], rewards), as_dicts(*target), node_gain, degree_gain
    for row in range(HYPOTHESES):
        matches = {0: 0} | {owner: image for owner, image in zip(placed, images[row], strict=True) if image >= 0}
        expected = oracle.children_of(node, matches, state[row], forced[row] if is_forced else None, *plain, model)
        found = {image: child for image, child in zip(children[row], states[row], strict=True) if image >= 0}
        best_odds = sorted((child[0] for child in expected.values()), reverse=True)[: slots - 1]
        assert sorted((child[0] for child in found.values()), reverse=True) == pytest.approx(best_odds)
        np.testing.assert_allclose(list(found.values()), [expected[image] for image in found])
        assert states[row, 0, 0] == (-np.inf if is_forced else state[row, 0] - SKIP_COST)
