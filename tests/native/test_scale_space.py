"""The scale space and its blobs, against their oracle."""

import cv2
import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured
from scipy.spatial import cKDTree

from imreg.native.scale_space import LAYERS, scale_space
from tests.native.oracles import scale_space as oracle


def texture(rng, shape):
    """Noise with blobs at every scale."""
    total = sum(blur * cv2.GaussianBlur(rng.standard_normal(shape), (0, 0), blur) for blur in (1.5, 3, 6, 12))
    return (128 + 40 * total).clip(0, 255).astype(np.uint8)


def kept_layers(space):
    """For each octave, its (LAYERS, h, w) layers in grey levels."""
    return [
        space.layers[start : start + LAYERS * height * width].reshape(LAYERS, height, width) / 256
        for start, width, height in space.octaves.tolist()
    ]


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 70), (70, 2), (9, 17), (25, 64), (49, 65), (131, 103)])
def test_the_layers_are_the_oracles(rng, shape):
    grey = rng.integers(0, 256, shape, np.uint8)
    for layers, expected in zip(
        kept_layers(scale_space(grey, None, 10, 1)), oracle.gaussian_octaves(grey), strict=True
    ):
        np.testing.assert_allclose(layers, expected[:LAYERS], atol=0.01)


@pytest.mark.parametrize("shape", [(14, 401), (333, 26), (150, 161)])
@pytest.mark.parametrize("is_masked", [False, True])
def test_the_blobs_are_the_oracles(rng, shape, is_masked):
    grey = texture(rng, shape)
    allowed = np.uint8(rng.random(shape) > 0.3) if is_masked else None
    found = scale_space(grey, allowed, 10_000, 1.5).blobs
    expected = oracle.blobs(oracle.gaussian_octaves(grey), allowed, 1.5)
    assert len(found) == pytest.approx(len(expected), rel=0.02) and len(expected) > 5
    misses = cKDTree(structured_to_unstructured(found)).query(structured_to_unstructured(expected))[0]
    assert np.mean(misses < 0.02) > 0.98
    assert (np.diff(found["contrast"]) <= 0).all()


@pytest.mark.parametrize("limit", [0, 1, 2, 37])
def test_a_limit_keeps_the_strongest(rng, limit):
    grey = texture(rng, (120, 140))
    everything = scale_space(grey, None, 10_000, 1.5).blobs
    np.testing.assert_array_equal(scale_space(grey, None, limit, 1.5).blobs, everything[:limit])


def test_a_mask_of_another_shape_is_refused():
    with pytest.raises(ValueError, match="mask"):
        scale_space(np.zeros((20, 30), np.uint8), np.zeros((30, 20), np.uint8), 10, 1)
