"""The blur of the valid pixels, against its oracle."""

import numpy as np
import pytest

from imreg.native.smoothed_values import smoothed_values
from tests.native.oracles import smoothed_values as oracle


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 30, 2), (30, 1, 3), (5, 7, 1), (9, 16, 3), (33, 65, 2), (40, 127, 1)])
@pytest.mark.parametrize("blur", [0.1, 0.6, 3.5, 6.0])
def test_it_agrees_with_the_oracle(rng, shape, blur):
    image = rng.uniform(0, 255, shape).astype(np.float32)
    for share in 0.0, 0.7, 1.0:
        valid = np.where(rng.random(shape[:2]) < share, 255, 0).astype(np.uint8)
        expected = oracle.smoothed_values(image, valid, blur)
        np.testing.assert_allclose(smoothed_values(image, valid, blur), expected, rtol=1e-4)


@pytest.mark.parametrize("shape", [(0, 5), (5, 0)])
def test_an_empty_image_has_no_values(shape):
    assert smoothed_values(np.zeros(shape), np.zeros(shape, np.uint8), 1.0).shape == (1, 0)


@pytest.mark.parametrize("blur", [0.0, 6.3, np.nan])
def test_a_blur_that_the_filter_cannot_hold_is_refused(blur):
    with pytest.raises(ValueError, match="blur"):
        smoothed_values(np.zeros((4, 4)), np.ones((4, 4), np.uint8), blur)
