"""From what a user names to a mosaic's tiles."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from imreg.errors import InputError
from imreg.files.rasters.encode import ending_of
from imreg.files.rasters.raster import MAX_MEGAPIXELS, Raster
from imreg.files.rasters.sequences import VIDEOS, listed
from imreg.files.rasters.tiff_series import series_in
from imreg.files.tables.tile_positions import series_name
from imreg.images.picture import make_picture
from imreg.images.reading import ImageSource, masked
from imreg.mosaics.frames import Video, VideoFrame, key_frames
from imreg.mosaics.tiles import Tile

MOST_IMAGES = 10_000


def tiles_of(images: Any, channel: int | None = None, max_megapixels: float = MAX_MEGAPIXELS) -> list[Tile]:
    """A folder or a pattern stands for its images, and a file that is named alone for the images that it holds.

    Those are an OME-TIFF's series, or the frames that are chosen from a video.
    """
    if isinstance(images, str | os.PathLike):
        images = [images]
    if not isinstance(images, Iterable) or isinstance(images, bytes) or getattr(images, "ndim", 3) < 3:
        raise InputError("images must be a list of images, an array of the shape (n, height, width), or a folder")
    sources: list[Any] = []
    for image in images:
        if isinstance(image, str | os.PathLike):
            sources += listed(Path(image)) or [Path(image)]
        else:
            sources.append(image)
    tiles = [
        Tile(index, str(source) if isinstance(source, Path) else f"image {index}", source, channel, max_megapixels)
        for index, source in enumerate(sources)
    ]
    if len(tiles) == 1:
        tiles = _held_by(tiles[0])
    if not 0 < len(tiles) <= MOST_IMAGES:
        raise InputError(f"a mosaic takes 1 to {MOST_IMAGES:,} images, not {len(tiles):,}")
    return tiles


def with_mask(tiles: list[Tile], mask: "ImageSource | None") -> list[Tile]:
    """The tiles, all with one mask that is zero where a pixel is to be left out."""
    if mask is None:
        return tiles
    frame = make_picture(tiles[0].name, Raster(np.zeros(tiles[0].raster().extent.shape, np.uint8)))
    valid = masked(frame, mask).valid
    if valid is None:
        return tiles
    if not valid.any():
        raise InputError(f"{mask if isinstance(mask, str | os.PathLike) else 'mask'}: the mask leaves out every pixel")
    kept = valid > 0
    return [replace(tile, mask=kept) for tile in tiles]


def _held_by(file: Tile) -> list[Tile]:
    if file.path is None:
        return [file]
    if ending_of(file.path) in VIDEOS:
        video = Video(file.path, file.max_megapixels)
        return [
            replace(file, index=index, name=f"{file.name}, frame {number}", frame=VideoFrame(video, number))
            for index, number in enumerate(key_frames(video.frames()))
        ]
    series = series_in(file.path)
    if len(series) < 2:
        return [file]
    return [replace(file, index=index, name=series_name(file.name, n), series=n) for index, n in enumerate(series)]
