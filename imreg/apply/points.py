"""`imreg apply` on a table of points or on GeoJSON, whichever kind of saved file gives the map."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from imreg.apply.point_map import PointMap
from imreg.apply.regions import moved_regions
from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.atomic import write
from imreg.files.geojson import is_geojson
from imreg.files.rasters.decode import HEAD, format_of, naming
from imreg.files.rasters.encode import SUFFIXES, ending_of
from imreg.files.rasters.sequences import VIDEOS
from imreg.files.tables.point_writing import with_positions
from imreg.files.tables.points import Points, pixel_origin, read_points
from imreg.files.tables.units import MICROMETRES, unit_of

MAX_ROWS = 2_000_000
_TABLES = ".csv", ".tsv", ".txt"  # whose first letters may happen to be an image's signature

# Given a table's points, or None for regions: each map, with the rows that it moves.
MapsOfRows = Callable[[Points | None], list[tuple[Array | slice, PointMap]]]


def is_table(path: Path) -> bool:
    with naming(path), path.open("rb") as file:
        is_image = bool(format_of(file.read(HEAD))[0]) or ending_of(path) in (*SUFFIXES, *VIDEOS)
    return path.suffix.lower() in _TABLES or not is_image


def apply_to_points(
    maps_of: MapsOfRows, path: Path, output: Path, inverse: bool, columns: tuple[str, str] | None
) -> list[str]:
    """Move the points of a table or a GeoJSON file. Returns notes on how it was read."""
    if output.suffix.lower() in (*SUFFIXES, *VIDEOS):
        raise InputError(f"{output}: {path} is a table or GeoJSON, and stays so; give the output its ending")
    points = None if is_geojson(path) else read_points(path, MAX_ROWS, columns)
    maps = [(rows, point_map.inverted() if inverse else point_map) for rows, point_map in maps_of(points)]
    data, notes = moved_regions(path, maps[0][1]) if points is None else _moved_table(points, maps)
    write(output, data)
    return notes


def _moved_table(points: Points, maps: list[tuple[Array | slice, PointMap]]) -> tuple[bytes, list[str]]:
    units = _units(points)
    origin = pixel_origin(points)
    positions = np.empty_like(points.positions)
    for rows, point_map in maps:
        own, other = _pixel_sizes(points, units, point_map)
        positions[rows] = point_map.counting_from(origin.centre)(points.positions[rows] / own) * other
    return with_positions(points, positions), [*points.notes, *_notes(points, units, maps[0][1])]


def _units(points: Points) -> tuple[str, str] | None:
    """The units of length of x and of y. One that is not given is the other's."""
    across, down = (unit_of(points.table, column) for column in points.columns)
    given = across or down
    return None if given is None else (across or given, down or given)


def _pixel_sizes(points: Points, units: tuple[str, str] | None, point_map: PointMap) -> Array:
    """(2, 2) a pixel's width and height in the table's units, in each of the two images."""
    if units is None or point_map.images is None:
        return np.ones((2, 2))
    for image in point_map.images:
        if image.pixel_size is None:
            raise InputError(
                f"{points.table.path}: x and y are in {units[0]}, and the size of the {image.name}'s pixels is not "
                "recorded; give the points in pixels, or use images that have an ImageJ or OME pixel size"
            )
    return np.array([image.pixel_size for image in point_map.images]) / [MICROMETRES[unit] for unit in units]


def _notes(points: Points, units: tuple[str, str] | None, point_map: PointMap) -> Iterator[str]:
    if point_map.images is None:
        return
    if units is not None:
        sizes = (f"{image.pixel_size[0]:g} um in the {image.name}" for image in point_map.images if image.pixel_size)
        yield f"{points.table.path}: x and y are in {units[0]}; a pixel is {' and '.join(sizes)}"
    if (origin := pixel_origin(points)).centre:
        yield f"{points.table.path}: {origin.described}"
