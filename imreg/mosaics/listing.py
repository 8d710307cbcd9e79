"""From what a user names to a mosaic's tiles."""

import os
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

from imreg.errors import InputError
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.rasters.sequences import listed
from imreg.files.rasters.tiff_series import series_in
from imreg.files.tables.tile_positions import series_name
from imreg.mosaics.tiles import Tile

MOST_IMAGES = 10_000


def tiles_of(images: Any, channel: int | None = None, max_megapixels: float = MAX_MEGAPIXELS) -> list[Tile]:
    """A folder or a pattern stands for its images, and an OME-TIFF that is named alone for its series."""
    if isinstance(images, str | os.PathLike):
        images = [images]
    if not isinstance(images, Iterable) or isinstance(images, bytes) or getattr(images, "ndim", 3) < 3:
        raise InputError("images must be a list of images, an array of the shape (n, height, width), or a folder")
    given = (Path(image) if isinstance(image, str | os.PathLike) else image for image in images)
    sources = list(chain.from_iterable((isinstance(one, Path) and listed(one)) or [one] for one in given))
    if not 0 < len(sources) <= MOST_IMAGES:
        raise InputError(f"a mosaic takes 1 to {MOST_IMAGES:,} images, not {len(sources):,}")
    if len(sources) == 1 and isinstance(path := sources[0], Path) and len(series := series_in(path)) > 1:
        return [Tile(index, series_name(path, n), path, channel, max_megapixels, n) for index, n in enumerate(series)]
    names = (str(source) if isinstance(source, Path) else f"image {index}" for index, source in enumerate(sources))
    return [Tile(index, name, sources[index], channel, max_megapixels) for index, name in enumerate(names)]
