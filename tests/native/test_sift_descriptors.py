"""SIFT's orientations and descriptors, against their oracle."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from imreg.arrays import as_points
from imreg.native.scale_space import scale_space
from imreg.native.sift_descriptors import sift_descriptors
from tests.native.oracles import sift_descriptors as oracle
from tests.native.test_scale_space import kept_layers, texture


@pytest.mark.parametrize("shape", [(14, 401), (333, 26), (110, 121)])
def test_the_keypoints_are_the_oracles(rng, shape):
    space = scale_space(texture(rng, shape), None, 1000, 1.5)
    positions, frames, descriptors = sift_descriptors(space, 1000)
    true_positions, true_frames, true_descriptors = oracle.keypoints(kept_layers(space), space.blobs)
    assert len(positions) == pytest.approx(len(true_positions), rel=0.02) and len(positions) > 5
    expected = np.hstack([as_points(true_positions), as_points(true_frames), true_descriptors])
    misses = cKDTree(np.hstack([positions, frames[..., 0], descriptors])).query(expected)[0]
    assert np.mean(misses < 0.01) > 0.9  # a vote on the border between two bins can fall either way
    assert np.median(misses) < 0.001


@pytest.mark.parametrize("limit", [0, 1, 15, 17, 33])
def test_a_limit_keeps_the_first(rng, limit):
    space = scale_space(texture(rng, (110, 121)), None, 1000, 1.5)
    for few, many in zip(sift_descriptors(space, limit), sift_descriptors(space, 1000), strict=True):
        assert len(few) == limit
        np.testing.assert_array_equal(few, many[:limit])


@pytest.mark.parametrize("shape", [(1, 1), (40, 40)])
def test_a_blank_image_has_none(shape):
    found = sift_descriptors(scale_space(np.full(shape, 255, np.uint8), None, 10, 1.5), 10)
    assert [field.shape for field in found] == [(0, 2), (0, 2, 2), (0, 128)]
