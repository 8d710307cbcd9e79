"""The planar fits, against their oracle and against known matrices."""

import numpy as np
import pytest

from imreg.arrays import lengths, project
from imreg.native.plane_fit import MODELS, inlier_count, least_squares, polish, ransac
from tests.geometry.test_fitting import CORNERS, MATRICES
from tests.native.oracles import plane_fit as oracle

TRUTHS = dict(zip(MODELS, MATRICES.values(), strict=True))


def pairs_of(rng, model, count, wrong=0):
    source = rng.uniform(0, 400, (count, 2))
    image = project(TRUTHS[model], source) + rng.normal(0, 0.3, source.shape)
    image[rng.permutation(count)[:wrong]] = rng.uniform(0, 400, (wrong, 2))
    return source, image


def apart(first, second, points=CORNERS):
    return lengths(project(first, points) - project(second, points)).max()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("count", [5, 13, 401])
@pytest.mark.parametrize("origin", [0, 5e6])
def test_least_squares_agrees_with_the_oracle(rng, model, count, origin):
    source, image = (points + origin for points in pairs_of(rng, model, count))
    for weights in None, rng.uniform(0.1, 9, count):
        fits = (fit(model, source, image, weights) for fit in (least_squares, oracle.least_squares))
        assert apart(*fits, source) < 1e-4


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("count", "wrong"), [(7, 1), (60, 25), (333, 200)])
def test_polishing_agrees_with_the_oracle(rng, model, count, wrong):
    source, image = pairs_of(rng, model, count, wrong)
    matrix, inliers = polish(model, TRUTHS[model], source, image, 1.0)
    expected, expected_inliers = oracle.polish(model, TRUTHS[model], source, image, 1.0)
    assert apart(matrix, expected) < 1e-5
    assert inliers.tolist() == expected_inliers.tolist()
    assert inlier_count(matrix, source, image, 1.0) == inliers.sum()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("count", "wrong"), [(12, 4), (149, 100), (1000, 700)])
def test_ransac_finds_a_minority(rng, model, count, wrong):
    source, image = pairs_of(rng, model, count, wrong)
    for seed in 0, 1, 2**70:
        matrix = ransac(model, source, image, 3.0, [], 48, 10**12, seed)
        assert polish(model, matrix, source, image, 3.0)[1].sum() == pytest.approx(count - wrong, rel=0.01)


def test_the_seed_alone_decides_the_samples(rng):
    source, image = pairs_of(rng, 8, 100, 30)
    first, again, other = (ransac(8, source, image, 3.0, [], 48, 48, seed).tolist() for seed in (7, 7, 8))
    assert first == again != other


def test_a_good_guess_beats_unlucky_samples(rng):
    source, image = pairs_of(rng, 8, 100, 90)
    guesses = [np.full((3, 3), np.nan), TRUTHS[8], np.eye(3)]
    assert ransac(8, source, image, 2.0, guesses, 5, 5, 0).tolist() == TRUTHS[8].tolist()


@pytest.mark.parametrize("model", MODELS)
def test_pairs_that_are_not_numbers_are_outliers(rng, model):
    source, image = pairs_of(rng, model, 40)
    source[:3] = np.nan
    image[3:6] = np.inf
    matrix = ransac(model, source, image, 3.0, [least_squares(model, source, image)], 48, 48, 0)
    assert np.flatnonzero(~polish(model, matrix, source, image, 3.0)[1]).tolist() == list(range(6))


@pytest.mark.parametrize("model", MODELS)
def test_degenerate_points_still_map_onto_their_images(model):
    for source in np.full((5, 2), 3.0), np.outer(np.arange(6.0), [1, 2]):
        assert project(least_squares(model, source, source + 4), source) == pytest.approx(source + 4, abs=1e-6)
    assert polish(model, np.eye(3), np.empty((0, 2)), np.empty((0, 2)), 1.0) is None


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="both sides"):
        least_squares(6, np.zeros((4, 2)), np.zeros((3, 2)))
    with pytest.raises(ValueError, match="one weight"):
        least_squares(6, np.zeros((4, 2)), np.zeros((4, 2)), np.ones(3))
    with pytest.raises(ValueError, match="one sample"):
        ransac(8, np.zeros((3, 2)), np.zeros((3, 2)), 1.0, [], 48, 48, 0)
