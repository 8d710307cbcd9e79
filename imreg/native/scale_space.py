"""Lowe's scale space, and the blobs in it: the extrema of its differences of Gaussians."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

LAYERS = 3  # this and the two records are as in scale_space.h
OCTAVE = np.dtype([("start", "i4"), ("width", "i4"), ("height", "i4")])
BLOB = np.dtype([("x", "f4"), ("y", "f4"), ("size", "f4"), ("contrast", "f4"), ("octave", "i4"), ("layer", "i4")])
LEAST_HALVED = 25  # pixels; the half of a narrower octave would be nearly all border
MAX_AREA = 1 << 28  # pixels; the layers are indexed with 32 bits

_scale_space = Kernel("scale_space")


class ScaleSpace(NamedTuple):
    """The Gaussian layers that descriptors are sampled from, where each octave's lie, and the blobs."""

    layers: Array
    octaves: Array
    blobs: Array


def scale_space(grey: Array, allowed: Array | None, limit: int, least: float) -> ScaleSpace:
    """The scale space of an (h, w) 8-bit image, with its `limit` strongest blobs, strongest first.

    A blob's contrast must exceed `least` grey levels, and it must lie where `allowed`, if given, is not zero.
    """
    require(grey.ndim == 2 and 0 < grey.size <= MAX_AREA, "the image must have one band, and fit in one tile")
    require(allowed is None or allowed.shape == grey.shape, "the mask must have the image's shape")
    if allowed is not None:
        allowed = np.ascontiguousarray(allowed)
    octaves, samples = _octaves(*grey.shape)
    layers = np.empty(samples, np.uint16)
    blobs = np.empty(min(limit, grey.size), BLOB)
    count = _scale_space(np.ascontiguousarray(grey), allowed, octaves, len(octaves), len(blobs), least, layers, blobs)
    return ScaleSpace(layers, octaves, blobs[:count])


def _octaves(height: int, width: int) -> tuple[Array, int]:
    """A record for each octave, and the number of samples in all their layers."""
    octaves = [(0, width, height)]
    samples = LAYERS * width * height
    while min(width, height) >= LEAST_HALVED:
        width = (width + 1) // 2
        height = (height + 1) // 2
        octaves.append((samples, width, height))
        samples += LAYERS * width * height
    return np.array(octaves, OCTAVE), samples
