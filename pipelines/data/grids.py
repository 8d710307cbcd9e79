"""Made tiles of a specimen of any size, with their exact positions."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from pipelines.data.scenes import Array

CELL = 256  # pixels; the specimen's noise is drawn in squares, each from a seed of its own


class Grid(NamedTuple):
    """`positions` are each tile's first pixel in the specimen, and `stated` where the stage meant to put it."""

    seed: int
    side: int
    positions: Array
    stated: Array

    @classmethod
    def of(cls, seed: int, columns: int, rows: int, side: int, overlap: float, jitter: float = 4.0) -> "Grid":
        stated = np.argwhere(np.ones((rows, columns)))[:, ::-1] * side * (1 - overlap) + 2 * CELL
        return cls(seed, side, stated + np.random.default_rng(seed).uniform(-jitter, jitter, stated.shape), stated)

    def tiles(self, shading: float = 0.0, noise: float = 3.0) -> Iterator[Array]:
        """8-bit. With `shading`, the corners are darker by that share, and each tile has a gain of its own."""
        radii = np.square(np.linspace(-1, 1, self.side, dtype=np.float32))
        for index, position in enumerate(self.positions):
            rng = np.random.default_rng([self.seed, index])
            light = (1 - shading * (radii + radii[:, None]) / 2) * (1 + shading / 2 * rng.uniform(-1, 1))
            grain = noise * rng.standard_normal((self.side,) * 2, np.float32)
            yield (self.specimen(position, (self.side,) * 2) * light + grain).clip(0, 255).astype(np.uint8)

    def specimen(self, corner: Array, size: tuple[int, int]) -> Array:
        """Blobs of several sizes, from any (x, y) on."""
        first, last = (corner - 40) // CELL, (corner + size + 40) // CELL
        xs, ys = (range(int(low), int(high) + 1) for low, high in zip(first, last, strict=True))
        noise = np.block(
            [
                [np.random.default_rng([self.seed, x, y]).standard_normal((CELL, CELL), np.float32) for x in xs]
                for y in ys
            ]
        )
        image = 120 + sum(40 * blur * cv2.GaussianBlur(noise, (0, 0), blur) for blur in (1.5, 5.0))
        shift = np.column_stack([np.eye(2), first * CELL - corner])
        return cv2.warpAffine(image, shift, size, flags=cv2.INTER_CUBIC)
