"""Warping a user's image for output, at its own depth and in its own colours."""

import numpy as np

from imreg._arrays import Array, affine
from imreg.images._picture import Picture
from imreg.images._resample import visible_outline, warped

_TILE = 2048  # pixels; bounds the memory of the intermediate images
_NATIVE_TYPES = np.uint8, np.uint16, np.int16, np.float32, np.float64


def warp_picture(picture: Picture, matrix: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The picture's pixels in a frame of `shape`, zero where it has none, and the boolean mask of the others."""
    source = picture.pixels if picture.pixels.dtype in _NATIVE_TYPES else picture.pixels.astype(np.float64)
    kept = picture.valid
    if picture.cover is not None:
        kept = (picture.cover >= 0.5) * np.uint8(255) & (np.uint8(255) if kept is None else kept)
    if kept is not None:
        source = source.copy()
        source[kept == 0] = 0
    source = np.ascontiguousarray(source)
    pixels, valid = np.zeros(shape + source.shape[2:], picture.pixels.dtype), np.zeros(shape, bool)
    for top in range(0, shape[0], _TILE):
        for left in range(0, shape[1], _TILE):
            window = np.s_[top : top + _TILE, left : left + _TILE]
            to_tile, size = affine(1.0, (-left, -top)) @ matrix, valid[window].shape[::-1]
            # Half a pixel's margin, since the outer pixels reach that far beyond their centres.
            inverse = affine(1.0, (0.5, 0.5)) @ np.linalg.inv(to_tile)
            outline = visible_outline((picture.shape[0] + 1, picture.shape[1] + 1), inverse, (size[0], size[1]))
            if len(outline) < 3:
                continue
            anchor = outline.mean(axis=0)
            inside = _inside(inverse, picture.shape, (size[0], size[1]))
            if kept is not None:
                inside &= warped(kept, to_tile, (size[0], size[1]), anchor) == 255
            tile = warped(source, to_tile, (size[0], size[1]), anchor)
            if tile.dtype.kind == "f" and pixels.dtype.kind != "f":
                tile = np.rint(tile)
            np.copyto(
                pixels[window], tile, casting="unsafe", where=inside.reshape(inside.shape + (1,) * (tile.ndim - 2))
            )
            valid[window] = inside
    return pixels, valid


def _inside(inverse: Array, shape: tuple[int, int], size: tuple[int, int]) -> Array:
    """Which pixels of a frame of `size` map, through `inverse`, to within 0 to width and 0 to height."""
    across, down, depth = inverse
    columns, rows = np.arange(size[0], dtype=np.float32), np.arange(size[1], dtype=np.float32)[:, None]
    inside = np.ones(size[::-1], bool)
    for a, b, c in across, down, shape[1] * depth - across, shape[0] * depth - down:
        inside &= a * columns >= -(b * rows + c)
    return inside
