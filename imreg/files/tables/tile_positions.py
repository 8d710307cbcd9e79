"""Where a stage put its tiles: a table, Fiji's TileConfiguration.txt, or OME's stage positions."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.microscopy import pixel_size as stated_pixel_size
from imreg.files.rasters.raster import Raster
from imreg.files.tables.points import Points, read_points
from imreg.files.tables.units import MICROMETRES, unit_of
from imreg.files.text import content_lines, finite_number, read_text

MOST_ROWS = 100_000
_FIJI_TILE = re.compile(
    r"\s*(?P<file>[^;]+?)\s*;\s*(?P<series>[^;]*?)\s*;\s*\((?P<x>[^,()]*),(?P<y>[^,()]*)(,[^,()]*)?\)[\s;,]*"
)
_FIJI_SETTING = re.compile(r"\s*(dim|multiseries)\s*=", re.IGNORECASE)
_SERIES = re.compile(r", series \d+$")


def series_name(file: object, number: int) -> str:
    """What one image of a file that holds several is called."""
    return f"{file}, series {number}"


def read_positions(path: Path, names: list[str], pixel_size: Callable[[], tuple[float, float] | None]) -> Array:
    """The images' (n, 2) positions in pixels. Rows are matched to `names` by name or, if they have none, by order."""
    lines = content_lines(read_text(path))
    if any(_FIJI_TILE.fullmatch(line) for _, line in lines[:5]):
        return _fiji_positions(lines, names, path)
    points = read_points(path, MOST_ROWS)
    positions = points.positions
    unit = unit_of(points.table, points.columns[0]) or unit_of(points.table, points.columns[1])
    if unit is not None:
        if (size := pixel_size()) is None:
            raise InputError(
                f"{path}: x and y are in {unit}, and the images do not record their pixel size; give pixels"
            )
        positions = positions * MICROMETRES[unit] / size
    if (cells := named_column(points, names)) is not None:
        return positions[_rows_of(names, cells, path)]
    if len(positions) != len(names):
        raise InputError(f"{path}: it has {len(positions)} rows for {len(names)} images, and no column of their names")
    return positions


def _fiji_positions(lines: list[tuple[int, str]], names: list[str], path: Path) -> Array:
    """A tile's line gives its file, its series if the file holds several, and its position."""
    are_series = any(_SERIES.search(name) for name in names)
    cells = []
    positions = []
    for number, line in lines:
        if _FIJI_SETTING.match(line):
            continue
        place = f"{path}, line {number}"
        tile = _FIJI_TILE.fullmatch(line)
        if tile is None:
            raise InputError(f"{place}: expected a tile as Fiji lists it, such as a.tif; ; (0.0, 512.0)")
        if not are_series:
            cells.append(tile["file"])
        elif tile["series"].isdecimal():
            cells.append(series_name(tile["file"], int(tile["series"])))
        else:
            raise InputError(f"{place}: expected the number of a series, such as a.ome.tif; 3; (0.0, 512.0)")
        positions.append([finite_number(tile[axis].strip(), place) for axis in "xy"])
    return np.array(positions)[_rows_of(names, cells, path)]


def named_column(points: Points, names: list[str]) -> list[str] | None:
    """The cells of a table's first column that names any of these images."""
    known = {key for name in names for key in (_name(name), _stem(name))}
    for column in range(len(points.table.places)):
        if column in points.columns:
            continue
        cells = [row[column] for _, row in points.table.rows]
        if any(_name(cell) in known and not cell.isdecimal() for cell in cells):
            return cells
    return None


def index_of(name: str, names: list[str]) -> int | None:
    """The index of the one entry of `names` that `name` means: by whole path, else file name, else file name's stem."""
    for fold in str, _name, _stem:
        found = [index for index, other in enumerate(names) if fold(other) == fold(name)]
        if len(found) == 1:
            return found[0]
    return None


def _rows_of(names: list[str], cells: list[str], path: Path) -> list[int]:
    by_name: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        by_name.setdefault(_stem(cell), []).append(row)
    rows = []
    for name in names:
        options = by_name.get(_stem(name), [])
        if (choice := index_of(name, [cells[row] for row in options])) is None:
            raise InputError(f"{path}: it has {'several positions' if options else 'no position'} for {name}")
        rows.append(options[choice])
    return rows


def _name(path: str) -> str:
    return PureWindowsPath(path).name.casefold()  # it reads either kind of slash


def _stem(path: str) -> str:
    return re.sub(r"(\.ome)?\.[a-z][a-z0-9]{1,3}(?=$|, series \d+$)", "", _name(path))


def described_alone(raster: Raster) -> Raster:
    """The raster with only its own image in its OME description, and with that image's pixel size.

    The description lists all images of a scan, and the first is often an overview with other pixels and channels.
    """
    own = raster.metadata.own.get("tiff", {})
    if not own.get("ome") or not own["ome_image"]:
        return raster
    try:
        root = ElementTree.fromstring(own["ome"])
    except ElementTree.ParseError:
        return raster
    for number, image in enumerate(root.findall("{*}Image")):
        if number != own["ome_image"]:
            root.remove(image)
    description = ElementTree.tostring(root, "unicode")
    metadata = replace(raster.metadata, own={"tiff": own | {"ome": description, "ome_image": 0}})
    grid = replace(raster.grid, pixel_size=stated_pixel_size(None, description, (0, 0)))
    return replace(raster, metadata=metadata, grid=grid)


def stage_position(raster: Raster) -> tuple[float, float] | None:
    """A tile's stage position in pixels, if the OME description gives both that position and the size of a pixel."""
    own = raster.metadata.own.get("tiff", {})
    size = raster.grid.pixel_size
    try:
        image = ElementTree.fromstring(own["ome"]).findall("{*}Image")[own["ome_image"]]
        holder = image.find("{*}Pixels/{*}Plane[@PositionX]")
        prefix = "Position"
        if holder is None:
            holder = image.find("{*}StageLabel")
            prefix = ""
        if holder is None or size is None:
            return None
        x, y = (
            float(holder.attrib[prefix + axis]) * MICROMETRES.get(holder.get(f"{prefix}{axis}Unit", ""), 1.0)
            for axis in "XY"
        )
    except (ElementTree.ParseError, KeyError, IndexError, TypeError, ValueError):
        return None
    return (x / size[0], y / size[1]) if np.isfinite([x, y]).all() else None
