"""`imreg apply` with a saved mosaic."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from imreg.apply.point_map import ImagePlane, PointMap
from imreg.arrays import Array, affine
from imreg.errors import InputError
from imreg.files.rasters.grid import Extent, Grid
from imreg.files.rasters.sequences import natural_order
from imreg.files.tables.points import Points
from imreg.files.tables.tile_positions import index_of, named_column
from imreg.mosaics.layout import STAGES
from imreg.mosaics.mosaic import Mosaic, parts_of
from imreg.mosaics.stitch import tiles_of
from imreg.mosaics.tiles import Tile


def image_number(mosaic: Mosaic, entry: str, saved: Path) -> int:
    """The index of the placed image that `entry` gives by name or by number."""
    names = [tile.name for tile in parts_of(mosaic)[1]]
    number = index_of(entry, names)
    if number is None and entry.isdecimal() and int(entry) < len(names):
        number = int(entry)
    if number is None:
        more = ", ..." if len(names) > 5 else ""
        raise InputError(f"{saved}: no one image is {entry!r}; it has {', '.join(names[:5])}{more}")
    if not mosaic.placed[number]:
        raise InputError(f"{saved}: {names[number]} was not placed, so there is nothing to apply")
    return number


def other_tiles(mosaic: Mosaic, paths: list[Path], number: int | None, limit: float) -> list[Tile]:
    """Tiles that replace the mosaic's own images, or one tile that replaces image `number`.

    Files with the tiles' own names go by those. Others go in the order that `stitch` was given; but if they come from a
    folder or a pattern, or both lists are sorted, the first in natural order replaces the first in that order.
    """
    own = parts_of(mosaic)[1]
    tiles = tiles_of(paths, None, limit)
    numbers = list(range(len(own))) if number is None else [number]
    if len(tiles) != len(numbers):
        hint = "; to move one, say whose place it takes with --entry" if len(tiles) == 1 else ""
        raise InputError(f"{paths[0]}: expected {len(numbers)} images for this mosaic, not {len(tiles)}{hint}")
    names, given = ([Path(tile.name) for tile in group] for group in (own, tiles))
    own_names, given_names = ({path.name for path in group} for group in (names, given))
    has_same_names = len(own_names) == len(own) and own_names == given_names
    are_both_sorted = _is_sorted(names) and _is_sorted(given)
    if number is None and (len(paths) == 1 or has_same_names or are_both_sorted):
        names, given = ([Path(name.name) if has_same_names else name for name in group] for group in (names, given))
        numbers.sort(key=lambda index: natural_order(names[index]))
        tiles.sort(key=lambda tile: natural_order(given[tile.index]))
    return [replace(tile, index=number) for tile, number in zip(tiles, numbers, strict=True)]


def _is_sorted(paths: list[Path]) -> bool:
    """In natural order, or as a shell sorts them, with 10 before 2."""
    return paths in (sorted(paths, key=natural_order), sorted(paths))


def point_maps(
    mosaic: Mosaic, number: int | None, saved: Path, path: Path, points: Points | None
) -> list[tuple[Array | slice, PointMap]]:
    """The maps into the mosaic for the file at `path`, each with the rows that it moves.

    All points lie on image `number` or, if that is None, on the image that each row names. Regions have no `points`.
    """
    groups: dict[int, Array | slice]
    if number is not None:
        groups = {number: slice(None)}
    elif points is None:
        raise InputError(f"{path}: say which image these regions are on with --entry")
    elif (cells := named_column(points, [tile.name for tile in parts_of(mosaic)[1]])) is not None:
        known = {cell: image_number(mosaic, cell, saved) for cell in set(cells)}
        numbers = np.array([known[cell] for cell in cells])
        groups = {image: np.flatnonzero(numbers == image) for image in sorted(set(known.values()))}
    else:
        raise InputError(f"{path}: say whose points these are with --entry, or in a column of the images' names")

    first = _plane(mosaic, mosaic.groups[0][0])
    whole = _whole_plane(mosaic, first)
    maps = []
    for image, rows in groups.items():
        # Reading an image is slow. A table needs only the size of its pixels, which all images of a mosaic share.
        own = _plane(mosaic, image) if points is None else first
        forward = partial(mosaic.map_points, source=image, target=None)
        backward = partial(mosaic.map_points, source=None, target=image)
        maps.append((rows, PointMap(forward, backward, (own, whole))))
    return maps


def _plane(mosaic: Mosaic, image: int) -> ImagePlane:
    """A saved mosaic has its images' sizes. The rest is read from the image's file, if that is still there."""
    layout, tiles = parts_of(mosaic)
    height, width = layout.shapes[image].tolist()
    grid = Grid()
    if tiles[image].source is not None:
        with suppress(InputError):
            grid = tiles[image].raster().grid
    return ImagePlane.of("image", Extent((height, width), grid))


def _whole_plane(mosaic: Mosaic, first: ImagePlane) -> ImagePlane:
    """As its picture does, a mosaic takes the first image's pixel size and, if it is not distorted, its map."""
    layout = parts_of(mosaic)[0]
    image = mosaic.groups[0][0]
    georeference = None
    if first.georeference is not None and layout.model in STAGES:
        to_mosaic = affine(layout.matrices[image, :2, :2], mosaic.map_points([0, 0], image))
        georeference = first.georeference._replace(matrix=first.georeference.matrix @ np.linalg.inv(to_mosaic))
    return ImagePlane("mosaic", layout.size[::-1], georeference, first.pixel_size)
