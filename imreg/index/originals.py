"""The templates' own pixels in an index's archive: a file's bytes as they were, or the samples of anything else."""

import io
import os
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from imreg.arrays import Array
from imreg.files.rasters.decode import decode, naming
from imreg.files.rasters.raster import MAX_MEGAPIXELS, Raster
from imreg.files.schema import check_stored
from imreg.files.stored import Record
from imreg.images.picture import Picture, make_picture
from imreg.keypoints.prepared import Image, picture_of
from imreg.results.saved import restored_grid

FASTEST = 1  # zlib's level


class Original(NamedTuple):
    """A template's picture, and the content of its file if it came from one."""

    picture: Picture
    content: bytes | None


def read_original(image: Image, name: str, max_megapixels: float) -> Original:
    """`name` is for messages, unless the image is a path."""
    if isinstance(image, str | os.PathLike):
        name = os.fspath(image)
        raster = decode(Path(image), name, max_megapixels)  # first, since it refuses a video or a huge file unread
        with naming(name):
            return Original(make_picture(name, raster), Path(image).read_bytes())
    if isinstance(image, bytes):
        return Original(make_picture(name, decode(image, name, max_megapixels)), image)
    return Original(picture_of(image, name, max_megapixels=max_megapixels), None)


def write_original(archive: ZipFile, number: int, original: Original) -> Record | None:
    """Returns what its samples mean, for the header; None for a file, which says that itself."""
    if original.content is not None:
        archive.writestr(f"images/{number}", original.content)
        return None
    picture, shown = original.picture, original.picture.shown
    _write_array(archive, f"images/{number}.npy", shown.samples)
    if picture.valid is not None:
        _write_array(archive, f"masks/{number}.npy", picture.valid > 0)
    return {
        "colour": shown.colour,
        "alpha": shown.alpha,
        "is_mosaic": shown.is_mosaic,
        "may_be_bgr": picture.may_be_bgr,
        "has_mask": picture.valid is not None,
        "grid": {key: value for key, value in asdict(shown.grid).items() if value},
    }


def stored_picture(archive: ZipFile, number: int, name: str, shape: tuple[int, int], meaning: Record | None) -> Picture:
    """The picture that `write_original` stored."""
    if meaning is None:
        limit = max(MAX_MEGAPIXELS, shape[0] * shape[1] / 1e6)
        return make_picture(name, decode(archive.read(f"images/{number}"), name, limit))
    check_stored({"template_grid": meaning["grid"]})
    samples = read_array(archive, f"images/{number}.npy")
    grid = restored_grid(meaning["grid"])
    raster = Raster(samples, meaning["colour"], meaning["alpha"], is_mosaic=meaning["is_mosaic"], grid=grid)
    mask = read_array(archive, f"masks/{number}.npy") if meaning["has_mask"] else None
    return make_picture(name, raster, meaning["may_be_bgr"], mask)


def read_array(archive: ZipFile, member: str) -> Array:
    """Reading a member to its end checks its CRC."""
    with archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _write_array(archive: ZipFile, member: str, values: Array) -> None:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    archive.writestr(member, buffer.getbuffer(), ZIP_DEFLATED, FASTEST)
