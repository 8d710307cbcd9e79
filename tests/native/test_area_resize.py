"""Shrinking by area, against its definition."""

import numpy as np
import pytest

from imreg.native.area_resize import area_resize


def averaged(image, size):
    """Each pixel is repeated until both grids are whole blocks of the copies."""
    width, height = size
    rows = image.astype(float).repeat(height, axis=0).reshape(height, -1, image.shape[1]).mean(axis=1)
    return rows.repeat(width, axis=1).reshape(height, width, -1).mean(axis=2)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 2), (12, 12), (33, 131)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.uint8, 0.501), (np.float32, 0.001)])
def test_each_pixel_is_the_mean_of_its_area(rng, shape, dtype, tolerance):
    image = rng.integers(0, 256, shape).astype(dtype)
    for _ in range(20):
        size = int(rng.integers(shape[1])) + 1, int(rng.integers(shape[0])) + 1
        assert np.abs(area_resize(image, size) - averaged(image, size)).max() < tolerance


def test_a_missing_value_spoils_only_the_pixels_that_it_lies_in():
    for place in range(11):
        image = np.ones((11, 11), np.float32)
        image[place, place] = np.nan
        assert np.array_equal(np.isnan(area_resize(image, (8, 5))), np.isnan(averaged(image, (8, 5))))


def test_enlarging_is_refused():
    with pytest.raises(ValueError, match="size"):
        area_resize(np.zeros((4, 4), np.uint8), (5, 2))
