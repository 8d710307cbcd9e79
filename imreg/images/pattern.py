"""What a template looks like as a whole."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.images.picture import Picture, opacity
from imreg.images.resample import resized
from imreg.images.tone import luminance


@dataclass(frozen=True)
class Pattern:
    """What a template looks like.

    Attributes:
        layers: (h, w, k). A copy is some weighted sum of these, plus a constant. A glyph that is mostly outline has
            two, its colour and its coverage, because the ground shows through; other templates have one.
        weight: (h, w) from 0 to 1; where the layers count.
    """

    layers: Array
    weight: Array
    is_glyph: bool

    @property
    def looks(self) -> list[Array]:
        """(h, w) images, one of which any copy resembles: for a glyph, on a darker ground and on a lighter one."""
        if not self.is_glyph:
            return [self.layers[..., 0]]
        colour, cover = cv2.split(self.layers)
        return [colour + cover, colour - 2 * cover]


class Shrunken(NamedTuple):
    """A pattern's looks and weight at a smaller size, and the matrix into that."""

    looks: list[Array]
    weight: Array
    to_small: Array


def shrunken(picture: Picture, zoom: float) -> Shrunken:
    shape = picture.cached(pattern)
    looks, matrices = zip(*(resized(look, zoom) for look in shape.looks), strict=True)
    weight = np.ones_like(looks[0]) if picture.valid is None else resized(shape.weight, zoom)[0]
    return Shrunken(list(looks), weight, matrices[0])


def pattern(picture: Picture) -> Pattern:
    grey = picture.grey.astype(np.float32) / 255
    if picture.cover is not None:
        weight = np.ones(picture.shape, np.float32) if picture.valid is None else picture.valid / np.float32(255)
        return Pattern(np.dstack([np.zeros_like(grey), picture.cover]), weight, True)
    if picture.valid is None:
        return Pattern(grey[..., None], np.ones(picture.shape, np.float32), False)
    alpha = opacity(picture.shown)
    opaque = picture.valid > 0 if alpha is None else (picture.valid > 0) & (alpha > 0.98)
    inner = cv2.erode(opaque.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    if alpha is not None and alpha.min() < 0.5:
        intensities = luminance(picture.shown)[inner]
        if inner.sum() < 0.5 * alpha.sum() or intensities.std() <= 0.02 * np.abs(intensities).max():
            return Pattern(np.dstack([alpha * grey, alpha]), ((picture.valid > 0) | (alpha < 0.5)).astype("f4"), True)
    return Pattern(grey[..., None], inner.astype(np.float32), False)
