"""The direction and the strength of an image's gradient, as a byte each."""

import numpy as np

from imreg.arrays import Array
from imreg.deadline import checkpoint
from imreg.native.kernel import Kernel, require

SOBEL_GAIN = 8  # Sobel's filter gives this many times the slope
AT_ONCE = 4_000_000  # pixels, between two looks at the deadline

_gradient_bytes = Kernel("gradient_bytes")


def gradient_bytes(grey: Array, full_slope: float, strongest: int) -> tuple[Array, Array]:
    """The angles of (h, w) bytes' gradients in 256ths of a turn, and their strengths.

    A strength grows in proportion to the slope, and stays at `strongest` from `full_slope` grey levels a pixel.
    """
    require(grey.size and full_slope >= 0.01, "the image must not be empty, nor the full slope tiny")
    height, width = grey.shape
    grey = np.ascontiguousarray(grey)
    angles, strengths = np.empty((2, height, width), np.uint8)
    gain = strongest / (SOBEL_GAIN * full_slope)
    rows = max(AT_ONCE // width, 1)
    for top in range(0, height, rows):
        checkpoint()
        _gradient_bytes(grey, height, width, top, min(top + rows, height), gain, strongest, angles, strengths)
    return angles, strengths
