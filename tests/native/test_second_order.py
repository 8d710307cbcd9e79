"""The equations of a second-order step, against their oracle."""

import numpy as np
import pytest

from imreg.native.second_order import details, linearised
from tests.native.oracles import second_order as oracle


@pytest.mark.parametrize("shape", [(1, 40), (33, 1), (5, 7), (41, 67)])
@pytest.mark.parametrize(("count", "parameters"), [(1, 0), (1, 3), (2, 6), (6, 8)])
def test_it_agrees_with_the_oracle(rng, shape, count, parameters):
    mask = (rng.random(shape) > 0.15).astype(np.float32)
    layers = rng.uniform(0, 255, (count, *shape))
    basis = details(layers, mask)
    assert np.allclose(basis, [oracle.band_passed(layer, mask) for layer in layers], atol=1e-3)
    view = 0.7 * layers[0] + rng.normal(0, 30, shape)
    problem = view, basis, mask, mask * rng.random(shape), parameters
    for values, expected in zip(linearised(*problem), oracle.linearised(*problem), strict=True):
        assert np.allclose(values, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("shape", [(0, 0), (0, 4), (4, 0), (1, 1), (30, 50)])
@pytest.mark.parametrize("value", [0, 1, np.nan])
def test_empty_and_senseless_images_stay_in_bounds(shape, value):
    image = np.full(shape, value, np.float32)
    result = linearised(image, details(image[None], image), image, image, 8)
    assert result.seen.shape == shape and result.products.shape == (10, 10)
