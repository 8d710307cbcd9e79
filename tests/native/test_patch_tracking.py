"""The tracking of patches, against its oracle and a known warp."""

import cv2
import numpy as np
import pytest

from imreg.native.patch_tracking import track_patches
from tests.native.oracles import patch_tracking as oracle


def texture(rng, shape):
    return cv2.GaussianBlur(rng.uniform(0, 255, shape).astype(np.float32), (0, 0), 1.5)


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (41, 53)])
@pytest.mark.parametrize("radius", [2, 4, 9])
@pytest.mark.parametrize("shear", [None, np.array([-1.0, 0]), np.array([0.6, 0.8])])
def test_it_agrees_with_the_oracle(rng, shape, radius, shear):
    first = texture(rng, shape)
    second = np.pad(0.7 * first + 20, ((0, 3), (0, 1)), "edge")
    points = rng.uniform(0, shape[::-1], (12, 2))
    given = first, second, points, points + rng.normal(0, 0.3, (12, 2)), np.eye(2) + rng.normal(0, 0.03, (12, 2, 2))
    ours, theirs = track_patches(*given, radius, shear), oracle.track_patches(*given, radius, shear)
    assert np.allclose(ours[2], theirs[2], atol=5e-3)
    if min(shape) > 2 * radius:  # otherwise a patch is so flat that its place rests on rounding
        assert np.allclose(ours[0], theirs[0], atol=0.01) and np.allclose(ours[3], theirs[3], atol=0.01)
        assert np.allclose(ours[1], theirs[1], rtol=0.05, atol=1e-6)


def test_it_undoes_a_known_warp_and_a_change_of_exposure(rng):
    first, matrix = texture(rng, (90, 90)), np.array([[1.2, 0.3, -9.3], [-0.2, 1.1, 12.6]])
    second = 0.4 * cv2.warpAffine(first, matrix, (140, 140), flags=cv2.INTER_CUBIC) + 50
    points = rng.uniform(25, 65, (40, 2))
    truth, maps = points @ matrix[:, :2].T + matrix[:, 2], np.tile(np.linalg.inv(matrix[:, :2]), (40, 1, 1))
    ends, _, correlations, _ = track_patches(first, second, points, truth + rng.uniform(-1, 1, (40, 2)), maps, 5, None)
    assert np.abs(ends - truth).max() < 0.15 and correlations.min() > 0.98


def test_senseless_points_stay_in_bounds(rng):
    image, points = texture(rng, (9, 9)), np.array([[np.nan, np.nan], [np.inf, -np.inf], [1e30, -1e12]])
    for maps in np.tile(np.eye(2), (3, 1, 1)), np.full((3, 2, 2), np.nan):
        assert np.abs(track_patches(image, image, points, points, maps, 4, np.ones(2))[2]).max() < 1e-3
    assert track_patches(image, image, points[:0], points[:0], maps[:0], 4, None)[0].shape == (0, 2)
