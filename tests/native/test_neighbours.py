"""The nearest neighbours, against their oracle."""

import numpy as np
import pytest

from imreg.keypoints.sift import sift
from imreg.native.neighbours import nearest, nearest_both_ways
from pipelines.data.scenes import photograph
from tests.native.oracles import neighbours as oracle

SHAPES = [(1, 1, 1), (0, 5, 3), (5, 0, 3), (3, 40, 7), (33, 9, 128), (65, 131, 30), (200, 97, 177)]


def unit_rows(rng, count, length):
    values = rng.standard_normal((count, length), np.float32)
    return values / np.linalg.norm(values, axis=1, keepdims=True)


@pytest.mark.parametrize(("our_count", "their_count", "length"), SHAPES)
@pytest.mark.parametrize("count", [1, 3, 8])
def test_exact_neighbours_are_the_oracles_even_among_equals(rng, our_count, their_count, length, count):
    ours = rng.choice(np.float32([-1, 1]), (our_count, length))  # as binary descriptors, which often tie
    theirs = rng.choice(np.float32([-1, 1]), (their_count, length))
    forward, backward = nearest_both_ways(ours, theirs, count, exact=True)
    np.testing.assert_array_equal(forward, oracle.nearest(ours, theirs, count))
    np.testing.assert_array_equal(backward, oracle.nearest(theirs, ours, count))
    np.testing.assert_array_equal(nearest(ours, theirs, exact=True), oracle.nearest(ours, theirs, 1))


@pytest.mark.parametrize(("our_count", "their_count", "length"), SHAPES)
def test_rounding_confuses_only_neighbours_that_are_almost_equally_near(rng, our_count, their_count, length):
    ours, theirs = unit_rows(rng, our_count, length), unit_rows(rng, their_count, length)
    forward, backward = nearest_both_ways(ours, theirs, 8, exact=False)
    for (indices, similarities), owners, others in (forward, ours, theirs), (backward, theirs, ours):
        np.testing.assert_allclose(similarities, oracle.nearest(owners, others, 8)[1], atol=0.01)
        np.testing.assert_allclose(similarities, np.take_along_axis(owners @ others.T, indices, 1), atol=1e-5)


def test_rounding_keeps_the_three_nearest_of_sift_descriptors():
    ours = sift(photograph("astronaut"), None, 500).descriptors
    theirs = sift(photograph("camera"), None, 500).descriptors
    forward, backward = nearest_both_ways(ours, theirs, 8, exact=False)
    assert np.mean(forward.indices[:, :3] == oracle.nearest(ours, theirs, 3)[0]) > 0.998
    assert np.mean(backward.indices[:, :3] == oracle.nearest(theirs, ours, 3)[0]) > 0.998


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("filler", [0, np.nan, np.inf])
def test_degenerate_descriptors_give_indices_within_the_sets(rng, exact, filler):
    ours, theirs = unit_rows(rng, 11, 10), np.full((5, 10), filler, np.float32)
    forward, backward = nearest_both_ways(ours, theirs, 8, exact=exact)
    assert np.isin(forward.indices, range(5)).all() and np.isin(backward.indices, range(11)).all()


def test_descriptors_of_two_lengths_are_refused():
    with pytest.raises(ValueError, match="one length"):
        nearest(np.zeros((2, 3)), np.zeros((2, 4)), exact=True)
