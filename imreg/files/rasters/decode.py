"""Image files to rasters. The content decides the format, and the header is checked before any pixel is decoded."""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from imreg.arrays import Array
from imreg.errors import InputError, is_out_of_memory
from imreg.files.rasters.raster import Raster

# For each signature: the module of this folder that reads it, and its name for the format.
_SIGNATURES = {
    b"\x89PNG": ("pillow", "Png"),
    b"\xff\xd8\xff": ("pillow", "Jpeg"),
    b"RIFF": ("pillow", "WebP"),
    b"BM": ("pillow", "Bmp"),
    b"GIF8": ("pillow", "Gif"),
    **{b"P" + kind.encode(): ("pillow", "Ppm") for kind in "123456f"},
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ("tiff", "Tiff")),
    b"SIMPLE  =": ("fits", "Fits"),
}
HEAD = 1024  # bytes that tell a format
_HEIF_BRANDS = b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1"


def decode(source: Path | bytes, name: str, max_megapixels: float, upright: bool = True) -> Raster:
    """The first page of an image file, at its own depth and with all its bands."""
    with naming(name), source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
        raster, orientation = _decode(file, max_megapixels)
    raster = replace(raster, notes=tuple(f"{name} {note}" for note in raster.notes))
    return oriented(raster, orientation) if upright else raster


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Turn whatever a decoder raises, which on a damaged file is almost anything, into an error that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:
        if is_out_of_memory(error):
            cause = "not enough memory to decode it"
        else:
            cause = getattr(error, "strerror", None) or f"the image is damaged or truncated ({error})"
        raise InputError(f"{name}: {cause}") from None


def format_of(head: bytes) -> tuple[str, str]:
    """The reader module and the format's name for a file that starts with `head`; both empty if it is no image."""
    if head.startswith(b"\x1f\x8b"):  # FITS is the one format that is commonly gzipped
        with suppress(zlib.error):
            if zlib.decompressobj(wbits=31).decompress(head, 9) == b"SIMPLE  =":
                return "fits", "Fits"
    if head.startswith(b"RIFF") and head[8:12] != b"WEBP":
        return "", ""
    if head[4:8] == b"ftyp" and head[8:12] in _HEIF_BRANDS:
        return "pillow", "Heif"
    known = (reader for signature, reader in _SIGNATURES.items() if head.startswith(signature))
    return next(known, ("", ""))


def oriented(raster: Raster, orientation: int) -> Raster:
    """Apply an EXIF orientation, 1 to 8."""
    if orientation not in range(2, 9):
        return raster
    grid = replace(raster.grid, geotiff=())  # GeoTIFF tags refer to the rows as stored
    is_transposed = orientation > 4
    if is_transposed:
        grid = replace(grid, dpi=grid.dpi and grid.dpi[::-1], pixel_size=grid.pixel_size and grid.pixel_size[::-1])

    def upright(values: Array) -> Array:
        if is_transposed:
            values = values.swapaxes(0, 1)
        if orientation in (3, 4, 7, 8):
            values = values[::-1]
        if orientation in (2, 3, 6, 7):
            values = values[:, ::-1]
        return values

    mask = None if raster.mask is None else upright(raster.mask)
    return replace(raster, samples=upright(raster.samples), mask=mask, grid=grid)


def _decode(file: BinaryIO, max_megapixels: float) -> tuple[Raster, int]:
    if not file.seekable():  # a pipe
        file = io.BytesIO(file.read())
    head = file.read(HEAD)
    file.seek(0)
    if not head:
        raise InputError("the file is empty")
    module, kind = format_of(head)
    if not module:
        raise InputError("not an image in a known format (PNG, JPEG, TIFF, WebP, BMP, GIF, PNM, FITS, HEIC)")
    return import_module(f"imreg.files.rasters.{module}").read(file, kind, max_megapixels)
