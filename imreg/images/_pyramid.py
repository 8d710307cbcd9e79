"""A picture at many scales, each made from the nearest octave above it."""

import numpy as np

from imreg._arrays import Array
from imreg.images._picture import Picture
from imreg.images._resample import resized


def reduced(picture: Picture, scale: float) -> tuple[Array, Array]:
    """As `resized(picture.grey, scale)`, at a cost that depends on the result's size, not the picture's."""
    image, to_octave = picture.cached(_octave, max(0, int(-np.log2(1.02 * scale))))
    small, to_small = resized(image, scale / to_octave[0, 0])
    return small, to_small @ to_octave


def _octave(picture: Picture, level: int) -> tuple[Array, Array]:
    if not level:
        return picture.grey, np.eye(3)
    image, to_above = picture.cached(_octave, level - 1)
    if min(image.shape) < 64:  # here an odd last row is too much to lose
        half, to_half = resized(image, 0.5)
    else:  # OpenCV halves an even size several times faster than any other
        half, to_half = resized(image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2], 0.5)
    return half, to_half @ to_above
