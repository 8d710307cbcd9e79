"""The images of an OME-TIFF that holds several, as a scan of tiles does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from imreg.errors import InputError
from imreg.files.rasters.decode import HEAD, format_of, naming
from imreg.files.rasters.raster import Raster, check_size
from imreg.files.rasters.tiff import grid_of, interpreted, metadata_of
from imreg.files.rasters.tiff_layout import layout_of


def series_in(path: Path) -> list[int]:
    """The numbers of the series whose pixels lie in this file; empty if it is no OME-TIFF."""
    with naming(path), path.open("rb") as file:
        if format_of(file.read(HEAD))[1] != "Tiff":
            return []
        with tifffile.TiffFile(path) as tiff:
            if not tiff.is_ome:
                return []
            return [number for number, series in enumerate(tiff.series) if series.keyframe.parent is tiff]


def read_series(path: Path, number: int, max_megapixels: float) -> Raster:
    """Read one series, with its channels as bands."""
    with naming(f"{path}, series {number}"), tifffile.TiffFile(path) as tiff:
        layout = layout_of(tiff, number)
        page = tiff.series[number].keyframe
        if layout.axes not in ("", "C"):
            raise InputError("it has several depths or times, and a mosaic takes one plane of each tile")
        count = layout.shape[0] if layout.shape else 1
        check_size(page.imagewidth, page.imagelength, count * page.samplesperpixel, max_megapixels)
        raster = interpreted(page, np.dstack([layout.samples(index) for index in range(count)]), count > 1)
        metadata = metadata_of(tiff, page, tiff.filehandle, layout, count > 1)
        return replace(raster, metadata=metadata, grid=grid_of(tiff, page))
