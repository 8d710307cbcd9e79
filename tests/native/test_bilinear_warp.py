"""The bilinear warp, against SciPy's interpolation."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from imreg.native.bilinear_warp import bilinear_warp


@pytest.mark.parametrize("shape", [(2, 2), (2, 9), (9, 2), (33, 331)])
@pytest.mark.parametrize("size", [(1, 1), (17, 5), (300, 40)])
@pytest.mark.parametrize("tilt", [0, 1e-3])
def test_it_agrees_with_scipy(rng, shape, size, tilt):
    image = rng.integers(0, 256, shape, np.uint8)
    inverse = np.eye(3) + rng.uniform(-1, 1, (3, 3)) * [[0.3, 0.3, 3], [0.1, 0.3, 3], [tilt, tilt, tilt]]
    rows, columns = np.indices(size[::-1])
    x, y, depth = np.tensordot(inverse, [columns, rows, np.ones_like(rows)], 1)
    truth = map_coordinates(image.astype(float), [y / depth, x / depth], order=1, mode="nearest")
    assert np.abs(bilinear_warp(image, inverse, size) - truth).max() < 0.52


@pytest.mark.parametrize("value", [0, np.nan, np.inf, -1e30])
def test_a_degenerate_map_stays_inside_the_image(value):
    assert (bilinear_warp(np.full((3, 4), 7, np.uint8), np.full((3, 3), value), (20, 3)) == 7).all()


def test_a_single_row_is_refused():
    with pytest.raises(ValueError, match="8-bit image"):
        bilinear_warp(np.zeros((1, 4), np.uint8), np.eye(3), (4, 1))
