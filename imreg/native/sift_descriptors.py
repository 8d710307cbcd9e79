"""SIFT's orientations and descriptors."""

import numpy as np

from imreg.arrays import Array, as_linear
from imreg.native.kernel import Kernel
from imreg.native.scale_space import ScaleSpace

LENGTH = 128
MOST_ORIENTATIONS = 36  # of one blob: every second bin of its histogram
_ORIENTATION = np.dtype([("blob", "i4"), ("cosine", "f4"), ("sine", "f4")])

_orientations = Kernel("sift_orientations")
_descriptors = Kernel("sift_descriptors")


def sift_descriptors(space: ScaleSpace, limit: int) -> tuple[Array, Array, Array]:
    """At most `limit` keypoints, taken from the blobs in their order: one for each dominant orientation of each.

    Returns their (n, 2) positions and (n, 2, 2) frames in the image, and their (n, 128) RootSIFT descriptors.
    """
    layers, octaves, blobs = space
    orientations = np.empty(min(limit, MOST_ORIENTATIONS * len(blobs)), _ORIENTATION)
    count = _orientations(layers, octaves, blobs, len(blobs), len(orientations), orientations)
    orientations = orientations[:count]
    descriptors = np.empty((count, LENGTH), np.float32)
    _descriptors(layers, octaves, blobs, orientations, count, descriptors)

    oriented = blobs.take(orientations["blob"])
    zooms = 2.0 ** oriented["octave"]
    positions = np.column_stack([zooms * oriented["x"], zooms * oriented["y"]])
    frames = as_linear(zooms * oriented["size"] * (orientations["cosine"] + 1j * orientations["sine"]))
    return positions, frames, descriptors
