"""The passes that read an 8-bit image, against NumPy and OpenCV."""

import cv2
import numpy as np
import pytest

from imreg.native.grey_bytes import block_range, mixed_colours

SHAPES = [(1, 1), (1, 9), (9, 1), (5, 7), (33, 131)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("bands", [3, 4])
def test_colours_are_mixed_and_rounded(rng, shape, bands):
    pixels = rng.integers(0, 256, (*shape, bands), np.uint8)
    assert np.array_equal(mixed_colours(pixels), np.rint(pixels[..., :3] @ [0.25, 0.5, 0.25]))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("levels", [range(256), (0, 255), (0, 100, 254)])
def test_the_range_of_blocks_is_that_of_dilation_and_erosion(rng, shape, levels):
    grey = rng.choice(levels, shape).astype(np.uint8)
    square = np.ones((2, 2), np.uint8)
    assert block_range(grey) == (cv2.dilate(grey, square).min(), cv2.erode(grey, square).max())
