"""The normalised gradient fields, against their oracle."""

import numpy as np
import pytest

from imreg.native.normalised_fields import normalised_fields
from tests.native.oracles import normalised_fields as oracle


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (5, 7), (11, 3), (22, 9), (23, 9), (33, 65), (70, 200)])
def test_it_agrees_with_the_oracle(rng, shape):
    mask = (rng.random(shape) > 0.2).astype(np.float32)
    image = rng.normal(0, 30, shape).astype(np.float32)
    expected = oracle.normalised_fields(image, mask, 0.2, 9.0)
    assert np.allclose(normalised_fields(image, mask, 0.2, 9.0), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(0, 5), (5, 0)])
def test_an_empty_image_has_empty_fields(shape):
    doubled, plain = normalised_fields(*np.zeros((2, *shape)), 0.2, 9.0)
    assert doubled.shape == plain.shape == (*shape, 2)
