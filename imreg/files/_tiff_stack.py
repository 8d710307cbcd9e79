"""TIFF files of many pages: ImageJ's and OME's hyperstacks, tifffile's arrays, and plain pages."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tifffile

from imreg._errors import InputError
from imreg.files._decode import oriented
from imreg.files._exif import ORIENTATION
from imreg.files._raster import Raster, check_size
from imreg.files._stack import Stack
from imreg.files._tiff import first_picture, grid_of, interpreted, is_picture, metadata_of, samples_of, with_bands_last
from imreg.files._tiff_writing import write_pages, write_series


def open_stack(path: Path, max_megapixels: float) -> Stack | None:
    with tifffile.TiffFile(path) as tiff:
        page = first_picture(tiff)
        is_described = tiff.is_imagej or tiff.is_ome or tiff.is_lsm or tiff.is_stk or tiff.is_shaped
        series = tiff.series[0] if is_described else None
        if series is None or series.size <= page.size:
            numbers = tuple(number for number, page in enumerate(tiff.pages) if is_picture(page))
            notes = ("has several images; they are taken as its frames",) * tiff.is_ome
            return _Pages(path, (len(numbers),), "I", max_megapixels, notes, numbers) if len(numbers) > 1 else None
        depth = next(n for n in range(series.ndim) if math.prod(series.shape[n:]) == page.size)
        axes = series.axes[:depth]
        axes = "Q" if axes == "C" and tiff.is_shaped and not (tiff.is_imagej or tiff.is_ome) else axes
        others = [other for other in tiff.series[1:] if is_picture(other.keyframe)]
        notes = (f"holds {len(others) + 1} series; only the first is aligned and written",) * bool(others)
        return _Series(path, series.shape[:depth], axes, max_megapixels, notes)


@dataclass(eq=False)
class _Pages(Stack):
    """Each page is an image of its own."""

    suffixes = ".tif", ".tiff"
    numbers: tuple[int, ...] = ()

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        write_pages(path, planes, self.count)

    def _opened(self) -> tifffile.TiffFile:
        return tifffile.TiffFile(self.path)

    def _read(self, index: int) -> Raster:
        page = self._open.pages[self.numbers[index]].aspage()
        check_size(page.imagewidth, page.imagelength, page.samplesperpixel, self.max_megapixels)
        return self._described(page, samples_of(page, self._open.filehandle.size))

    def _described(self, page: Any, samples: Any) -> Raster:
        tiff = self._open
        raster = replace(interpreted(page, samples), grid=grid_of(tiff, page))
        raster = replace(raster, metadata=metadata_of(tiff, page, tiff.filehandle, False))
        return oriented(raster, int(page.tags.valueof(ORIENTATION, 1)))


@dataclass(eq=False)
class _Series(_Pages):
    """The first page describes all."""

    _first: Raster | None = None

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        names = [name if self.axes.count(name) == 1 else f"{name}{place}" for place, name in enumerate(self.axes)]
        write_series(path, planes, dict(zip(names, self.shape, strict=True)))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_first": None}

    def _read(self, index: int) -> Raster:
        tiff, series = self._open, self._open.series[0]
        key = series.keyframe
        check_size(key.imagewidth, key.imagelength, key.samplesperpixel, self.max_megapixels)
        if series.dataoffset is not None:  # then only the first page need have a directory
            tiff.filehandle.seek(series.dataoffset + index * key.nbytes)
            samples = with_bands_last(
                tiff.filehandle.read_array(tiff.byteorder + key.dtype.char, key.size).reshape(key.shaped)
            )
        elif (page := series[index]) is None:
            raise InputError("the file lacks this page")
        else:
            samples = samples_of(page, page.parent.filehandle.size)
        if self._first is None:  # a long description is costly to parse
            self._first = self._described(key, samples)
        upright = oriented(interpreted(key, samples), int(key.tags.valueof(ORIENTATION, 1)))
        return replace(upright, metadata=self._first.metadata, grid=self._first.grid)
