"""Depth maps and point clouds, in the formats that Open3D, MeshLab and ROS's tools read."""

import io
import warnings
from pathlib import Path

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.encode import encode
from imreg.files.rasters.raster import by_band_count

DEPTH_SUFFIXES = ".tif", ".tiff", ".npy", ".png"
CLOUD_VERSION = 1
PNG_STEPS = 1000  # in one unit, so that metres become the usual millimetres
_VERTEX = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])


def check_names(depth: Path | None, cloud: Path | None) -> None:
    if depth is not None and depth.suffix.lower() not in DEPTH_SUFFIXES:
        raise InputError(f"{depth}: cannot write depths in this format; end the name with {', '.join(DEPTH_SUFFIXES)}")
    if cloud is not None and cloud.suffix.lower() != ".ply":
        raise InputError(f"{cloud}: a point cloud is written as PLY; end the name with .ply")


def encoded_depths(depths: Array, path: Path) -> bytes:
    """Floats with NaN for unknown; or in a PNG, 16-bit thousandths with 0 for unknown."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        buffer = io.BytesIO()
        np.save(buffer, depths)
        return buffer.getvalue()
    if suffix == ".png":
        steps = np.rint(np.nan_to_num(depths) * PNG_STEPS)
        most = np.iinfo(np.uint16).max
        beyond = np.count_nonzero(steps > most)
        if beyond and beyond == np.count_nonzero(steps):
            raise InputError(
                f"{path}: every depth lies beyond {most / PNG_STEPS}, which a PNG cannot hold; "
                "use .tif, or give the calibration in metres"
            )
        if beyond:
            warnings.warn(
                f"{path}: {beyond:,} pixels lie beyond {most / PNG_STEPS}, which a PNG cannot hold, and are written "
                "as unknown; use .tif",
                stacklevel=2,
            )
        depths = np.where(steps > most, 0, steps).astype(np.uint16)
    return encode(by_band_count(depths), path)


def encoded_cloud(points: Array, colours: Array) -> bytes:
    """A binary PLY of (n, 3) points and their 8-bit RGB."""
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment imreg cloud, version {CLOUD_VERSION}: in the left camera, with x right, y down and z ahead",
        f"element vertex {len(points)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {band}" for band in ("red", "green", "blue")),
        "end_header\n",
    ]
    vertices = np.empty(len(points), _VERTEX)
    vertices["position"] = points
    vertices["colour"] = colours
    return "\n".join(header).encode() + vertices.tobytes()
