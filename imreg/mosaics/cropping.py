"""The largest upright rectangle of a mosaic in which every pixel shows an image."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from imreg.arrays import Array
from imreg.errors import NotFoundError
from imreg.files.rasters.pyramid_tiff import TILE
from imreg.mosaics.footprints import Footprints, nearest_samples
from imreg.mosaics.layout import Layout
from imreg.mosaics.thumbnails import Image
from imreg.mosaics.tiles import Recent, Tile

MOST_CELLS = 25e6  # a larger mosaic is judged in squares of several pixels


def cropped(layout: Layout, tiles: Sequence[Tile]) -> Layout:
    """The layout with its canvas cut down to that rectangle."""
    width, height = layout.size
    cell = 2 ** max(math.ceil(math.log(width * height / MOST_CELLS, 4)), 0)
    left, top, across, down = (cell * side for side in largest_rectangle(_covered_cells(layout, tiles, cell)))
    if not across:
        raise NotFoundError("no part of the mosaic is covered, so there is nothing to crop to")
    return replace(layout, origin=(layout.origin[0] + left, layout.origin[1] + top), size=(across, down))


def largest_rectangle(mask: Array) -> tuple[int, int, int, int]:
    """The left, top, width and height of the largest rectangle that is all True.

    Row by row, each column knows how high it is True, and how far left and right a rectangle of that height reaches.
    """
    width = mask.shape[1]
    columns = np.arange(width)
    heights = np.zeros(width, int)
    starts = np.zeros(width, int)
    ends = np.full(width, width)
    best = 0, 0, 0, 0
    for row, line in enumerate(mask):
        run_starts = np.maximum.accumulate(np.where(line, 0, columns + 1))
        run_ends = np.minimum.accumulate(np.where(line, width, columns)[::-1])[::-1]
        heights = np.where(line, heights + 1, 0)
        starts = np.where(line, np.maximum(starts, run_starts), 0)
        ends = np.where(line, np.minimum(ends, run_ends), width)
        areas = heights * (ends - starts)
        at = areas.argmax()
        if areas[at] > best[2] * best[3]:
            best = int(starts[at]), int(row + 1 - heights[at]), int(ends[at] - starts[at]), int(heights[at])
    return best


def _covered_cells(layout: Layout, tiles: Sequence[Tile], cell: int) -> Array:
    """Which squares of this side are wholly covered."""
    by_number = {tile.index: tile for tile in tiles}
    footprints = Footprints(layout, list(by_number))
    masks = Recent(_inner_mask, lambda mask: 0 if mask is None else mask.nbytes)
    width, height = (side // cell * cell for side in layout.size)
    cells = np.zeros((height // cell, width // cell), bool)
    for top, left in product(range(0, height, TILE), range(0, width, TILE)):
        across, down = min(TILE, width - left), min(TILE, height - top)
        is_covered = np.zeros((down, across), bool)
        for image, window, places, is_inside in footprints.within(left, top, across, down):
            mask = masks(by_number[image])
            is_covered[window] |= is_inside if mask is None else is_inside & (nearest_samples(mask, places) > 0)
        squares = is_covered.reshape(down // cell, cell, across // cell, cell).all(axis=(1, 3))
        cells[top // cell : (top + down) // cell, left // cell : (left + across) // cell] = squares
    return cells


def _inner_mask(tile: Tile) -> Array | None:
    image = Image.of(tile.raster(), tile)
    return None if image.valid is None else image.inner
