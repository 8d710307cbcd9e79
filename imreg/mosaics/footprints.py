"""Which images a window of the mosaic shows, and where each of its pixels lies in them."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.images.resample import dense_map
from imreg.mosaics.layout import Layout

LATTICE = 16  # pixels between the points that are mapped exactly


class Footprint(NamedTuple):
    """The part of a window that an image reaches: its pixels' (h, w, 2) places in the image, and which lie on it."""

    image: int
    window: tuple[slice, slice]
    places: Array
    is_inside: Array


class Footprints:
    def __init__(self, layout: Layout, images: list[int]):
        self._layout = layout
        self._images = np.array(images)
        outlines = [layout.outline(image) for image in images]
        self._lows = np.array([outline.min(axis=0) for outline in outlines])
        self._highs = np.array([outline.max(axis=0) for outline in outlines])

    def within(self, left: int, top: int, width: int, height: int, step: int = 1) -> Iterator[Footprint]:
        """In a window of the picture that has every `step`th pixel of the mosaic."""
        is_near = self._lows / step < (left + width + 1, top + height + 1)
        is_near &= self._highs / step > (left - 2, top - 2)
        spacing = max(LATTICE // step, 1)
        # The lattice is tied to the world, so that a pixel's value does not depend on the window or on a crop.
        x, y = ((start + math.floor(at)) % spacing for start, at in zip((left, top), self._layout.origin, strict=True))
        for image in self._images[is_near.all(axis=1)].tolist():
            to_image = partial(self._in_image, image, step)
            places = dense_map(to_image, left - x, top - y, width + x, height + y, spacing)[y:, x:]
            inside = cv2.inRange(places, (-0.5, -0.5), tuple((self._layout.shapes[image, ::-1] - 0.5).tolist()))
            column, row, across, down = cv2.boundingRect(inside)
            if across:
                window = np.s_[row : row + down, column : column + across]
                yield Footprint(image, window, places[window], inside[window] > 0)

    def _in_image(self, image: int, step: int, points: Array) -> Array:
        return self._layout.from_mosaic(step * points, image)


def nearest_samples(image: Array, places: Array) -> Array:
    x, y = (np.floor(places[..., axis] + 0.5).clip(0, image.shape[1 - axis] - 1).astype(np.intp) for axis in (0, 1))
    return image[y, x]
