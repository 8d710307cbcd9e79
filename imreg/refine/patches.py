"""KLT tracking of small patches whose change of shape is known roughly, as on a road that slants away from the camera.

OpenCV's tracker only shifts a window, which biases it wherever the window grows or shears. Here the first image's patch
is resampled by the expected linear map, and then aligned by inverse compositional Gauss-Newton steps.
"""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, inverses
from imreg.native.patch_tracking import track_patches

BLUR = 0.7  # pixels; bilinear interpolation is exact enough only on a smooth image


class Tracked(NamedTuple):
    """For each patch: its (x, y) in the second image, the (2, 2) covariance of that, and the patches' correlation.

    Attributes:
        slopes: (n, 2) how the shift along `shear` changes with x and y, beyond what the linear map gave.
    """

    ends: Array
    covariances: Array
    correlations: Array
    slopes: Array


def smoothed(grey: Array) -> Array:
    """An image as `tracked` takes it."""
    return cv2.GaussianBlur(grey.astype(np.float32), (5, 5), BLUR)


def tracked(
    first: Array, second: Array, points: Array, guesses: Array, linear: Array, radius: int, shear: Array | None = None
) -> Tracked:
    """Track (n, 2) points from one `smoothed` image into another, whose brightness may differ.

    Each guess must be within two pixels of the true position.

    Args:
        linear: (n, 2, 2) the map from the first image to the second, around each point.
        shear: a direction in which the shift may also vary across a patch, as the disparity of a slanted surface does.
    """
    return Tracked(*track_patches(first, second, points, guesses, inverses(linear), radius, shear))
