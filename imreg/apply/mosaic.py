"""`imreg apply` with a saved mosaic."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from imreg.errors import InputError
from imreg.files.rasters.sequences import natural_order
from imreg.files.tables.point_writing import with_positions
from imreg.files.tables.points import Points
from imreg.files.tables.tile_positions import index_of, named_column
from imreg.files.tables.units import MICROMETRES, unit_of
from imreg.mosaics.mosaic import Mosaic, parts_of
from imreg.mosaics.stitch import tiles_of
from imreg.mosaics.tiles import Tile


def image_number(mosaic: Mosaic, entry: str, saved: Path) -> int:
    """The index of the placed image that `entry` gives by name or by number."""
    names = [tile.name for tile in parts_of(mosaic)[1]]
    number = index_of(entry, names)
    number = int(entry) if number is None and entry.isdecimal() and int(entry) < len(names) else number
    if number is None:
        raise InputError(
            f"{saved}: no one image is {entry!r}; it has {', '.join(names[:5])}{', ...' * (len(names) > 5)}"
        )
    if not mosaic.placed[number]:
        raise InputError(f"{saved}: {names[number]} was not placed, so there is nothing to apply")
    return number


def other_tiles(mosaic: Mosaic, paths: list[Path], number: int | None, limit: float) -> list[Tile]:
    """Tiles that replace the mosaic's own images, or one tile that replaces image `number`.

    Files with the tiles' own names go by those. Others go in the order that `stitch` was given; but if they come from a
    folder or a pattern, or both lists are sorted, the first in natural order replaces the first in that order.
    """
    own, tiles = parts_of(mosaic)[1], tiles_of(paths, None, limit)
    numbers = list(range(len(own))) if number is None else [number]
    if len(tiles) != len(numbers):
        hint = "; to move one, say whose place it takes with --entry" * (len(tiles) == 1)
        raise InputError(f"{paths[0]}: expected {len(numbers)} images for this mosaic, not {len(tiles)}{hint}")
    names, given = ([Path(tile.name) for tile in group] for group in (own, tiles))
    own_names, given_names = ({path.name for path in group} for group in (names, given))
    has_same_names = len(own_names) == len(own) and own_names == given_names
    if number is None and (len(paths) == 1 or has_same_names or (_is_sorted(names) and _is_sorted(given))):
        names, given = ([Path(name.name) if has_same_names else name for name in group] for group in (names, given))
        numbers.sort(key=lambda index: natural_order(names[index]))
        tiles.sort(key=lambda tile: natural_order(given[tile.index]))
    return [replace(tile, index=number) for tile, number in zip(tiles, numbers, strict=True)]


def _is_sorted(paths: list[Path]) -> bool:
    """In natural order, or as a shell sorts them, with 10 before 2."""
    return paths in (sorted(paths, key=natural_order), sorted(paths))


def moved_table(mosaic: Mosaic, points: Points, number: int | None, inverse: bool, saved: Path) -> bytes:
    """The table with its points mapped to the mosaic, or back from it if `inverse`.

    The points belong to image `number` or, if that is None, to the image that each row names.
    """
    table, tiles = points.table, parts_of(mosaic)[1]
    if number is not None:
        numbers = np.full(len(points.positions), number)
    elif (cells := named_column(points, [tile.name for tile in tiles])) is not None:
        known = {cell: image_number(mosaic, cell, saved) for cell in set(cells)}
        numbers = np.array([known[cell] for cell in cells])
    else:
        raise InputError(f"{table.path}: say whose points these are with --entry, or in a column of the images' names")
    size = np.ones(2)
    if unit := unit_of(table, points.columns[0]) or unit_of(table, points.columns[1]):
        if (pixel := tiles[numbers[0]].source and tiles[numbers[0]].raster().grid.pixel_size) is None:
            raise InputError(
                f"{table.path}: x and y are in {unit}, and the images' pixel size is not recorded; give pixels"
            )
        size = np.divide(pixel, MICROMETRES[unit])
    positions = points.positions / size
    for image in np.unique(numbers).tolist():
        ends = (None, image) if inverse else (image, None)
        positions[numbers == image] = mosaic.map_points(positions[numbers == image], *ends)
    return with_positions(points, positions * size)
