"""Writing an image of any size as a tiled, pyramidal OME-TIFF, with a few tiles in memory at a time."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile

from imreg.arrays import Array
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.tiff_writing import tags_of

TILE = 512  # pixels
Placed = tuple[int, int, Array]  # the x and y of a tile's first pixel, and its (h, w, bands) samples


def write_pyramid(path: Path, tiles: Iterable[Placed], size: tuple[int, int], kind: Raster, is_labels: bool) -> None:
    """Write the pyramid from `tiles`, which may come in any order.

    `kind` is a raster of one pixel with the tiles' type, bands and metadata. Labels are subsampled, not averaged.
    """
    with tempfile.TemporaryFile(dir=path.parent) as spill, tifffile.TiffWriter(path, bigtiff=True, ome=True) as tiff:
        levels = [_Level(spill, size, kind, tiles)]
        while max(levels[-1].size) > 2 * TILE:
            levels.append(levels[-1].halved(is_labels))
        is_rgb = kind.colour == "rgb" and kind.bands == 3 + (kind.alpha is not None)
        for rank, level in enumerate(levels):
            bands: list[Any] = [slice(None)] if is_rgb else list(range(kind.bands))
            shape: tuple[int, ...] = level.size[::-1]
            if is_rgb:
                shape = (*shape, kind.bands)
            elif kind.bands > 1:
                shape = (kind.bands, *shape)
            if rank == 0:
                tags = _described(kind, is_rgb) | {"subifds": len(levels) - 1}
            else:
                tags = {"subfiletype": tifffile.FILETYPE.REDUCEDIMAGE, "metadata": None}
            tiff.write(
                (np.ascontiguousarray(tile[..., band]) for band in bands for tile in level.tiles()),
                shape=shape,
                dtype=kind.samples.dtype,
                tile=(TILE, TILE),
                photometric="rgb" if is_rgb else "minisblack",
                compression="zlib",
                compressionargs={"level": 1},
                buffersize=32 * TILE**2,
                **tags,
            )


class _Level:
    """One size of the pyramid, kept at the end of a scratch file as whole tiles."""

    def __init__(self, file: BinaryIO, size: tuple[int, int], kind: Raster, tiles: Iterable[Placed]):
        self.size = size
        self._file = file
        self._kind = kind
        self._start = file.seek(0, os.SEEK_END)
        self._columns, self._rows = (math.ceil(side / TILE) for side in size)
        for left, top, tile in tiles:
            whole = np.pad(tile, [(0, TILE - len(tile)), (0, TILE - tile.shape[1]), (0, 0)], "edge")
            self._seek(top // TILE, left // TILE)
            file.write(whole.tobytes())

    def tiles(self) -> Iterator[Array]:
        return (self._tile(*at) for at in product(range(self._rows), range(self._columns)))

    def halved(self, is_labels: bool) -> "_Level":
        def tile(row: int, column: int) -> Array:
            four = np.vstack([np.hstack([self._tile(row + y, column + x) for x in (0, 1)]) for y in (0, 1)])
            if is_labels or self._kind.nodata is not None:
                return four[::2, ::2]
            mean = np.add.reduce([four[y::2, x::2] / np.float32(4) for y in (0, 1) for x in (0, 1)])
            return (mean if four.dtype.kind == "f" else np.rint(mean)).astype(four.dtype)

        corners = product(range(0, self._rows, 2), range(0, self._columns, 2))
        tiles = ((column // 2 * TILE, row // 2 * TILE, tile(row, column)) for row, column in corners)
        width, height = self.size
        return _Level(self._file, (math.ceil(width / 2), math.ceil(height / 2)), self._kind, tiles)

    def _tile(self, row: int, column: int) -> Array:
        """Read a tile. An index past the last row or column is clamped to it."""
        length = self._seek(min(row, self._rows - 1), min(column, self._columns - 1))
        return np.frombuffer(self._file.read(length), self._kind.samples.dtype).reshape(TILE, TILE, -1)

    def _seek(self, row: int, column: int) -> int:
        """Go to a tile's bytes, and return their number."""
        length = TILE**2 * self._kind.samples.nbytes
        self._file.seek(self._start + length * (row * self._columns + column))
        return length


def _described(kind: Raster, is_rgb: bool) -> dict[str, Any]:
    """tifffile's options for the axes, the pixel size, the channels' names, the profile and nodata."""
    metadata: dict[str, Any] = {"axes": "YX"}
    if kind.bands > 1:
        metadata["axes"] = "YXS" if is_rgb else "CYX"
    options: dict[str, Any] = {
        "metadata": metadata,
        "software": "imreg",
        "iccprofile": kind.metadata.icc if is_rgb else None,
    }
    if size := kind.grid.pixel_size:
        metadata |= {"PhysicalSizeX": size[0], "PhysicalSizeY": size[1]}  # micrometres are OME's default
    if dpi := kind.grid.implied_dpi:
        options |= {"resolution": dpi, "resolutionunit": "INCH"}
    if xml := kind.metadata.own.get("tiff", {}).get("ome"):
        channels = ElementTree.fromstring(xml).iterfind("{*}Image[1]/{*}Pixels/{*}Channel")
        names = [channel.get("Name") for channel in channels]
        if len(names) == kind.bands and all(names):
            metadata["Channel"] = {"Name": names}
    options["extratags"] = tags_of(replace(kind, metadata=replace(kind.metadata, icc=None)), {})
    return options
