"""A mosaic's finished picture as a screen shows it: small, or a part of it at full size."""

import math
from dataclasses import replace
from itertools import product

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.files.rasters.pyramid_tiff import TILE
from imreg.files.rasters.raster import as_shown
from imreg.images.resample import resized
from imreg.images.tone import luminance, real_range
from imreg.mosaics.rendering import Renderer

SUPERSAMPLING = 3  # samples along each side of a small picture's pixel, against aliasing
LONGEST = 4  # a picture's longer side is at most this many times that of a square of the allowed area
GROUND = 60  # the grey where no image lies


class Preview:
    """`small` is the whole picture in 8-bit RGB, with up to `area` pixels. Deep samples are stretched to fit."""

    def __init__(self, renderer: Renderer, area: float):
        self._renderer = renderer
        width, height = renderer.layout.size
        scale = min(math.sqrt(area / (width * height)), LONGEST * math.sqrt(area) / max(width, height), 1.0)
        step = max(int(1 / (SUPERSAMPLING * scale)), 1)
        values, valid = self._every(step)
        self._range = 0.0, 255.0
        if values.dtype != np.uint8:
            self._range = real_range(values.max(axis=2), valid)
        self.small = resized(self._on_screen(values, valid), scale * step, cv2.INTER_AREA)[0]

    def close_up(self, centre: Array, side: int) -> Array:
        """A square of the mosaic's own pixels around an (x, y)."""
        left, top = (np.rint(centre).astype(int) - side // 2).tolist()
        block = self._renderer.block(left, top, side, side)
        return self._on_screen(*self._colours(block.values, block.valid))

    def _every(self, step: int) -> tuple[Array, Array]:
        """The colours and the mask of every `step`th pixel."""
        width, height = (math.ceil(side / step) for side in self._renderer.layout.size)
        kind = self._renderer.kind
        values = np.empty((height, width, kind.bands), kind.samples.dtype)
        valid = np.empty((height, width), bool)
        for top, left in product(range(0, height, TILE), range(0, width, TILE)):
            block = self._renderer.block(left, top, min(TILE, width - left), min(TILE, height - top), step)
            window = np.s_[top : top + TILE, left : left + TILE]
            values[window] = block.values
            valid[window] = block.valid
        return self._colours(values, valid)

    def _colours(self, values: Array, valid: Array) -> tuple[Array, Array]:
        """(h, w, 3) RGB if the mosaic has colours, and else (h, w, 1) grey; and the mask of what can be shown."""
        shown = as_shown(replace(self._renderer.kind, samples=values if values.shape[2] > 1 else values[..., 0]))
        colours = shown.samples[..., :3] if shown.colour == "rgb" else luminance(shown)[..., None]
        if colours.dtype != np.uint8:
            colours = colours.astype(np.float32)
        return colours, valid & np.isfinite(colours).all(axis=2)

    def _on_screen(self, colours: Array, valid: Array) -> Array:
        low, high = self._range
        levels = (colours - np.float32(low)) * np.float32(255 / (high - low or 1.0))
        levels = np.rint(np.where(valid[..., None], levels, GROUND).clip(0, 255)).astype(np.uint8)
        return levels if levels.shape[2] == 3 else np.dstack([levels] * 3)


def encoded(picture: Array, suffix: str) -> bytes:
    """An RGB picture as the bytes of a file."""
    return cv2.imencode(suffix, cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))[1].tobytes()
