"""The gradient's direction and strength, against OpenCV's Sobel filter."""

import cv2
import numpy as np
import pytest

from imreg.native import gradient_bytes as module


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (5, 7), (33, 131)])
@pytest.mark.parametrize("levels", [8, 256])
def test_it_agrees_with_sobels_filter(rng, monkeypatch, shape, levels):
    monkeypatch.setattr(module, "AT_ONCE", 1000)
    grey = rng.integers(0, levels, shape, np.uint8)
    slopes = (cv2.Sobel(grey, cv2.CV_64F, 1, 0) + 1j * cv2.Sobel(grey, cv2.CV_64F, 0, 1)) / 8
    angles, strengths = module.gradient_bytes(grey, 1.5, 5)
    assert np.abs((angles - np.angle(slopes) * 128 / np.pi + 128) % 256 - 128).max() < 0.51
    assert np.abs(strengths - 5 * np.minimum(np.abs(slopes) / 1.5, 1)).max() < 0.51
