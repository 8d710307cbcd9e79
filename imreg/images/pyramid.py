"""A picture at many scales, each made from the nearest octave above it."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.images.picture import Picture
from imreg.images.resample import SLIGHT, resized


def reduced(picture: Picture, scale: float) -> tuple[Array, Array]:
    """As `resized(picture.grey, scale)`, at a cost that depends on the result's size, not the picture's."""
    image, to_octave = picture.cached(octave, max(0, int(1e-6 - np.log2(scale))))
    if (rest := scale / to_octave[0, 0]) < SLIGHT and image.size > 100_000:  # as smooth as OpenCV's slow area filter
        small, to_small = resized(cv2.GaussianBlur(image, (3, 3), 0.3 / rest), rest, cv2.INTER_LINEAR)
    else:
        small, to_small = resized(image, rest)
    return small, to_small @ to_octave


def half_octave(picture: Picture, level: int) -> tuple[Array, Array]:
    """`reduced` to one of the sizes that are worth keeping, each with half the pixels of the one before."""
    return reduced(picture, 2 ** (-level / 2))


def octave(picture: Picture, level: int) -> tuple[Array, Array]:
    """The picture halved `level` times, and the matrix into it."""
    if not level:
        return picture.grey, np.eye(3)
    image, to_above = picture.cached(octave, level - 1)
    half, to_half = halved(image)
    return half, to_half @ to_above


def halved(image: Array) -> tuple[Array, Array]:
    """The image at half size, and the matrix into it.

    An odd last row or column is dropped, since OpenCV halves an even size several times faster. A small image cannot
    spare one, and keeps it.
    """
    return resized(image if min(image.shape) < 64 else image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2], 0.5)
