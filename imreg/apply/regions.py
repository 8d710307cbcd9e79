"""`imreg apply` on GeoJSON, whose coordinates are pixels or those of a map."""

import re
import warnings
from pathlib import Path

import numpy as np

from imreg.apply.point_map import ImagePlane, PointMap
from imreg.arrays import Array, project
from imreg.errors import InputError
from imreg.files.geojson import Regions
from imreg.files.pixel_origins import QUPATH
from imreg.files.rasters.georeference import Georeference

SPECK = 3  # pixels; nobody draws regions that together are smaller, whereas 3 degrees hold most surveys
ADVICE = "give them in pixels, or in the image's own coordinate system"


def moved_regions(path: Path, point_map: PointMap) -> tuple[bytes, list[str]]:
    """The new file, and notes on how it was read."""
    regions = Regions(path)
    if point_map.images is None:
        return regions.moved(point_map.forward, point_map.tolerance), []
    own, other = point_map.images
    if regions.is_from_qupath and not regions.system:
        _warn_if_far(regions, own)
        data = regions.moved(point_map.counting_from(QUPATH.centre), point_map.tolerance)
        return data, [f"{path}: {QUPATH.described}"]
    if (ours := own.georeference) and _are_near(project(np.linalg.inv(ours.matrix), regions.positions), own.shape):
        data = _moved_on_the_map(regions, point_map, ours, other)
        return data, [f"{path}: its coordinates lie on the image's map, and were taken for {ours.unit}"]
    _check_pixels(regions, own)
    return regions.moved(point_map.forward, point_map.tolerance), []


def _moved_on_the_map(regions: Regions, point_map: PointMap, ours: Georeference, other: ImagePlane) -> bytes:
    """The output cannot be in another system than the input, since it would go on stating or implying the old one."""
    theirs = other.georeference
    if theirs is None or theirs.system != ours.system:
        raise InputError(f"{regions.path}: it is in map coordinates, and the {other.name} has none in that system")
    code = re.search(r"EPSG:.*?(\d+)$", regions.system)
    if code and isinstance(ours.system, int) and int(code[1]) != ours.system:
        raise InputError(f"{regions.path}: it is in EPSG:{code[1]}, and the image in EPSG:{ours.system}; reproject it")
    to_pixels = np.linalg.inv(ours.matrix)
    pixel = abs(np.linalg.det(theirs.matrix)) ** 0.5

    def move(points: Array) -> Array:
        return project(theirs.matrix, point_map.forward(project(to_pixels, points)))

    return regions.moved(move, point_map.tolerance * pixel)


def _check_pixels(regions: Regions, image: ImagePlane) -> None:
    """Refuse coordinates that are surely not the image's pixels, and warn of those that may not be.

    GeoJSON that names no system is in degrees by its standard, yet many programs write pixels so.
    """
    points = regions.positions
    is_map = image.georeference is not None
    may_be_degrees = bool((np.abs(points) <= (180, 90)).all() and (points % 0.5).any())
    span = np.ptp(points, axis=0).max()
    are_degrees = may_be_degrees and span < SPECK and (span > 0 or is_map)  # a lone point has no size to judge by
    if regions.system or are_degrees or (is_map and not _are_near(points, image.shape)):
        conflict = f"do not lie on the {image.name}" if is_map else f"the {image.name} has no known place on one"
        raise InputError(f"{regions.path}: its coordinates seem to be a map's, but {conflict}; {ADVICE}")
    if may_be_degrees and (is_map or span == 0):
        warnings.warn(f"{regions.path}: its coordinates were taken for pixels, but could be degrees", stacklevel=2)
    else:
        _warn_if_far(regions, image)


def _warn_if_far(regions: Regions, image: ImagePlane) -> None:
    if not _are_near(regions.positions, image.shape):
        height, width = image.shape
        warnings.warn(
            f"{regions.path}: its coordinates were taken for pixels, but lie far outside the {image.name}'s "
            f"{width} x {height}",
            stacklevel=2,
        )


def _are_near(points: Array, shape: tuple[int, int]) -> bool:
    """Whether any of these points lies on an image, or within its own size of it."""
    return bool((np.abs(points / shape[::-1] - 0.5) < 1.5).all(axis=1).any())
