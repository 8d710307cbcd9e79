"""TIFF files of many pages: ImageJ's, OME's and Micro-Manager's hyperstacks, tifffile's arrays, and plain pages."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tifffile

from imreg.arrays import Array
from imreg.files.rasters.decode import oriented
from imreg.files.rasters.exif import ORIENTATION
from imreg.files.rasters.raster import Raster, check_size
from imreg.files.rasters.stack import Stack
from imreg.files.rasters.tiff import first_picture, grid_of, interpreted, metadata_of
from imreg.files.rasters.tiff_layout import PlaneOrder, check_whole, is_picture, layout_of, samples_of
from imreg.files.rasters.tiff_writing import write_pages, write_series


def open_stack(path: Path, max_megapixels: float) -> Stack | None:
    with tifffile.TiffFile(path) as tiff:
        first_picture(tiff)  # called only to raise its errors
        check_whole(tiff)
        is_microscopes = tiff.is_imagej or tiff.is_ome or tiff.is_mmstack or tiff.is_lsm or tiff.is_stk
        layout = layout_of(tiff) if is_microscopes or tiff.is_shaped else None
        if layout is None or math.prod(layout.shape) == 1:
            return _as_pages(tiff, path, max_megapixels)
    axes = "Q" if layout.axes == "C" and not is_microscopes else layout.axes
    omissions = []
    if layout.others:
        omissions.append(f"holds {layout.others + 1} series; only the first is aligned and written")
    if layout.absent:
        omissions.append(f"lacks {layout.absent} of its planes, which were never taken; they are written blank")
    return _Series(path, layout.shape, axes, max_megapixels, tuple(omissions))


def _as_pages(tiff: tifffile.TiffFile, path: Path, max_megapixels: float) -> Stack | None:
    pixel_bytes = {
        number: page.nbytes * page.keyframe.samplesperpixel / max(page.size, 1)
        for number, page in enumerate(tiff.pages)
        if is_picture(page)
    }
    count = len(pixel_bytes)
    if count < 2:
        return None
    notes = ("has several images; they are taken as its frames",) if tiff.is_ome else ()
    return _Pages(path, (count,), "I", max_megapixels, notes, tuple(pixel_bytes), sum(pixel_bytes.values()) / count)


@dataclass(eq=False)
class _Pages(Stack):
    """A TIFF in which each page is an image of its own. `pixel_bytes` is the pages' mean number of bytes per pixel."""

    suffixes = ".tif", ".tiff"
    numbers: tuple[int, ...] = ()
    pixel_bytes: float = 1.0

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        write_pages(path, planes, self.count, self.pixel_bytes)

    def _opened(self) -> tifffile.TiffFile:
        return tifffile.TiffFile(self.path)

    def _read(self, index: int) -> Raster:
        page = self._reader.pages[self.numbers[index]].aspage()
        check_size(page.imagewidth, page.imagelength, page.samplesperpixel, self.max_megapixels)
        return _described(page, samples_of(page), None)


@dataclass(eq=False)
class _Series(Stack):
    """A TIFF whose planes form one series, which the first page's tags describe."""

    suffixes = ".tif", ".tiff"

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        names = [name if self.axes.count(name) == 1 else f"{name}{place}" for place, name in enumerate(self.axes)]
        write_series(path, planes, dict(zip(names, self.shape, strict=True)))

    def _opened(self) -> "_SeriesReader":
        return _SeriesReader(tifffile.TiffFile(self.path))

    def _read(self, index: int) -> Raster:
        page = self._reader.page
        check_size(page.imagewidth, page.imagelength, page.samplesperpixel, self.max_megapixels)
        return self._reader.plane(index)


@dataclass
class _SeriesReader:
    """An open series. A long description is costly to parse, so every plane shares that of the first one read."""

    tiff: tifffile.TiffFile
    first: Raster | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.page = first_picture(self.tiff)
        self.layout = layout_of(self.tiff)

    def plane(self, index: int) -> Raster:
        samples = self.layout.samples(index)
        self.first = self.first or _described(self.page, samples, self.layout)
        upright = oriented(interpreted(self.page, samples), int(self.page.tags.valueof(ORIENTATION, 1)))
        return replace(upright, metadata=self.first.metadata, grid=self.first.grid)

    def close(self) -> None:
        self.tiff.close()


def _described(page: Any, samples: Array, layout: PlaneOrder | None) -> Raster:
    metadata = metadata_of(page.parent, page, page.parent.filehandle, layout)
    grid = grid_of(page.parent, page)
    raster = replace(interpreted(page, samples), metadata=metadata, grid=grid)
    return oriented(raster, int(page.tags.valueof(ORIENTATION, 1)))
