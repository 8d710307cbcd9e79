"""What a GeoTIFF's tags say of its place on a map."""

from typing import Any, NamedTuple

import numpy as np

from imreg.arrays import Array, affine
from imreg.files.rasters.grid import PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, Grid

DIRECTORY, DOUBLES = 34735, 34736  # the tags that hold the keys, and their values
# Keys.
MODEL = 1024
RASTER_TYPE = 1025
GEOGRAPHIC = 2048
PROJECTED = 3072
LINEAR_UNIT = 3076
IS_GEOGRAPHIC, IS_POINT, USER_DEFINED = 2, 2, 32767  # values
UNITS = {9001: "m", 9002: "ft", 9003: "US survey ft"}


class Georeference(NamedTuple):
    """The matrix from pixel centres to map coordinates, and their unit. Equal `system`s are one coordinate system."""

    matrix: Array
    unit: str
    system: Any


def georeference_of(grid: Grid) -> Georeference | None:
    """The georeference, or None if there is none. Ground control points and polynomials give no matrix, so None too."""
    tags = {tag[0]: np.ravel(tag[3]).tolist() for tag in grid.geotiff}
    if len(tags.get(TRANSFORMATION, ())) == 16:
        matrix = np.vstack([np.reshape(tags[TRANSFORMATION], (4, 4))[:2, [0, 1, 3]], [0, 0, 1]])
    elif len(tags.get(TIE_POINTS, ())) == 6 and len(tags.get(PIXEL_SCALE, ())) > 1:
        column, row, _, x, y, _ = tags[TIE_POINTS]
        across, down = tags[PIXEL_SCALE][:2]
        matrix = np.array([[across, 0, x - column * across], [0, -down, y + row * down], [0, 0, 1]])
    else:
        return None
    if not (np.abs(matrix) < 1e12).all() or abs(np.linalg.det(matrix)) < 1e-24:
        return None
    keys = _keys(tags.get(DIRECTORY, []), tags.get(DOUBLES, []))
    centred = matrix if keys.pop(RASTER_TYPE, None) == IS_POINT else matrix @ affine(1.0, (0.5, 0.5))
    is_geographic = keys.get(MODEL) == IS_GEOGRAPHIC
    code = keys.get(GEOGRAPHIC if is_geographic else PROJECTED, USER_DEFINED)
    unit = "degrees" if is_geographic else UNITS.get(keys.get(LINEAR_UNIT, 0), "map units")
    return Georeference(centred, unit, keys if code == USER_DEFINED else code)


def by_georeference(template: Grid, scene: Grid) -> Array | None:
    """The matrix from one image's pixels to the other's, if both lie on maps of one coordinate system."""
    ours, theirs = georeference_of(template), georeference_of(scene)
    if ours is None or theirs is None or ours.system != theirs.system:
        return None
    return np.linalg.solve(theirs.matrix, ours.matrix)


def are_mirrored(template: Grid, scene: Grid) -> bool:
    """Whether both are maps, and store the ground as each other's mirror image, as a south-up and a north-up one do."""
    ours, theirs = georeference_of(template), georeference_of(scene)
    if ours is None or theirs is None:
        return False
    return bool(np.linalg.det(ours.matrix) * np.linalg.det(theirs.matrix) < 0)


def _keys(directory: list[int], doubles: list[float]) -> dict[int, Any]:
    """The GeoTIFF keys with numeric values. The others are only names, which each program spells in its own way."""
    keys: dict[int, Any] = {}
    for start in range(4, len(directory) - 3, 4):  # rows of four numbers, of which the first is a header
        key, tag, count, value = map(int, directory[start : start + 4])
        if tag == 0:  # the value stands in the row itself
            keys[key] = value
        elif tag == DOUBLES:
            keys[key] = tuple(f"{number:.10g}" for number in doubles[value : value + count])
    return keys
