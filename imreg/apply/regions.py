"""`imreg apply` on GeoJSON, whose coordinates are pixels or those of a map."""

import re
from pathlib import Path

import numpy as np

from imreg.arrays import Array, project
from imreg.errors import InputError
from imreg.files.geojson import Regions
from imreg.files.rasters.georeference import georeference_of
from imreg.results.alignment import Alignment

BEND = 0.5  # pixels; an edge that curves by more than this when it is moved gets further vertices


def moved_regions(path: Path, alignment: Alignment, inverse: bool) -> tuple[bytes, list[str]]:
    """The new file, and notes on how it was read."""
    regions, move = Regions(path), alignment.backward if inverse else alignment.forward
    if alignment.extents is None:  # a match of point sets is in their own unit
        return regions.moved(move, float(np.ptp(alignment.corners, axis=0).max()) / 1000), []
    own, other = alignment.extents[::-1] if inverse else alignment.extents
    ours, theirs = georeference_of(own.grid), georeference_of(other.grid)
    if ours is not None and _are_near(project(np.linalg.inv(ours.matrix), regions.positions), own.shape):
        if theirs is None or (regions.system and theirs.system != ours.system):
            raise InputError(f"{path}: it is in map coordinates, and the other image has none in that system")
        if (
            (code := re.search(r"EPSG:.*?(\d+)$", regions.system))
            and isinstance(ours.system, int)
            and int(code[1]) != ours.system
        ):
            raise InputError(f"{path}: it is in EPSG:{code[1]}, and the image in EPSG:{ours.system}; reproject it")
        to_pixels, pixel = np.linalg.inv(ours.matrix), abs(np.linalg.det(theirs.matrix)) ** 0.5
        data = regions.moved(lambda points: project(theirs.matrix, move(project(to_pixels, points))), BEND * pixel)
        return data, [f"{path}: its coordinates lie on the image's map, and were taken for {ours.unit}"]
    may_be_pixels = _are_near(regions.positions, own.shape) and not _may_be_degrees(regions.positions)
    if regions.system or (ours is not None and not may_be_pixels):
        raise InputError(
            f"{path}: its coordinates seem to be a map's, but do not lie on the image; "
            "give them in pixels, or in the image's own coordinate system"
        )
    return regions.moved(move, BEND), []


def _are_near(points: Array, shape: tuple[int, int]) -> bool:
    """Whether any of these points lies on an image, or within its own size of it."""
    return bool((np.abs(points / shape[::-1] - 0.5) < 1.5).all(axis=1).any())


def _may_be_degrees(points: Array) -> bool:
    """Whether these look like longitudes and latitudes, GeoJSON's default: in range, close together, and not round."""
    return bool((np.abs(points) <= (180, 90)).all() and np.ptp(points, axis=0).max() < 3 and (points % 0.5).any())
