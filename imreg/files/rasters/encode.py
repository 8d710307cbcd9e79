"""Rasters to image files, with their depth, their bands and what the format can hold of their metadata."""

import io
import struct
import zlib
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from imreg.errors import InputError
from imreg.files.rasters.exif import fitting_icc, moved_exif, moved_xmp
from imreg.files.rasters.raster import COLOUR_BANDS, Raster, as_shown

_PNM = ".pgm", ".ppm", ".pnm"
_JPEG = ".jpg", ".jpeg"
_TIFF = ".tif", ".tiff"
FITS = tuple(end + packed for packed in ("", ".gz", ".fz") for end in (".fits", ".fit", ".fts"))
SUFFIXES = ".png", *_PNM, *_JPEG, ".webp", ".bmp", *_TIFF, *FITS
JPEG_QUALITY = 95
_MOST_SIDE = {".jpg": 65_500, ".jpeg": 65_500, ".webp": 16_383}
_JPEG_SEGMENT = 65_500  # bytes
_PNG_HEAD = 33  # bytes of the signature and the header, which must come before any other chunk
_PNG_KEYWORD = 79  # bytes at most
_PNG_GREY, _PNG_INDEXED = 0, 3  # colour types
_METRES_PER_INCH = 0.0254


def ending_of(path: Path) -> str:
    """The suffix in lower case; both, for a compressed file such as a.fits.gz."""
    if path.suffix.lower() in (".gz", ".fz"):
        return "".join(path.suffixes[-2:]).lower()
    return path.suffix.lower()


def check_suffix(path: Path) -> None:
    if ending_of(path) not in SUFFIXES:
        usual = ", ".join(suffix for suffix in SUFFIXES if not suffix.startswith((".fit.", ".fts.")))
        raise InputError(f"{path}: cannot write this format; end the name with one of {usual}")


def in_colours_of(raster: Raster, path: Path) -> Raster:
    """The raster in its stored colours if the output format supports them, as TIFF mostly does; else in grey or RGB."""
    suffix = ending_of(path)
    is_opaque = raster.palette is None or raster.palette.shape[1] == 3
    is_plain = raster.colour == "grey" and raster.bands == 1 and raster.samples.itemsize == 1
    holds = (
        (suffix in _TIFF and is_opaque)
        or (suffix in _JPEG and raster.colour == "cmyk")
        or (suffix == ".png" and is_plain)
        or (suffix == ".bmp" and is_plain and is_opaque and raster.palette is not None)
        or (suffix in (*FITS, *_PNM) and is_plain and raster.palette is None)
    )
    return raster if holds else as_shown(raster)


def encode(raster: Raster, path: Path) -> bytes:
    """The bytes of a file in the format that the name asks for; an error if that would lose depth or bands."""
    check_suffix(path)
    suffix = ending_of(path)
    raster = in_colours_of(raster, path)
    if raster.samples.dtype == bool:
        raster = replace(raster, samples=raster.samples * np.uint8(255), is_bilevel=True)
    if suffix in _TIFF:
        return import_module("imreg.files.rasters.tiff_writing").encode(raster)
    if suffix in FITS:
        return import_module("imreg.files.rasters.fits").encode(raster, suffix)
    dtype = raster.samples.dtype
    colours = COLOUR_BANDS[raster.colour]
    if dtype != np.uint8 and not (dtype == np.uint16 and suffix in (".png", *_PNM)):
        raise InputError(f"{path}: this format cannot hold {dtype} pixels; use .tif")
    if raster.bands > colours + (raster.alpha is not None):
        raise InputError(f"{path}: this format cannot hold {raster.bands} bands; use .tif")
    if max(raster.size) > _MOST_SIDE.get(suffix, 2**31):
        raise InputError(f"{path}: the image is too large for this format; use .tif")
    if raster.alpha is not None and suffix not in (".png", ".webp"):
        raster = replace(raster, samples=raster.samples[..., :colours] if colours > 1 else raster.samples[..., 0])
    if suffix == ".png":
        return _png(raster)
    return _by_opencv(raster, ".pnm") if suffix in _PNM else _by_pillow(raster, suffix)


def _by_opencv(raster: Raster, suffix: str, *options: int) -> bytes:
    samples = raster.samples
    if raster.bands > 1:
        samples = cv2.cvtColor(samples, cv2.COLOR_RGB2BGR if raster.bands == 3 else cv2.COLOR_RGBA2BGRA)
    written, data = cv2.imencode(suffix, samples, options)
    if not written:
        raise InputError("the image is too large for this format; use .tif")
    return data.tobytes()


def _png(raster: Raster) -> bytes:
    """OpenCV's encoder is several times quicker than Pillow's and takes 16 bits, but knows no metadata."""
    if raster.palette is not None or raster.bits in (2, 4):
        data = _packed_png(raster)
    elif raster.bands == 2:
        import imagecodecs

        data = bytes(imagecodecs.png_encode(np.ascontiguousarray(raster.samples), level=1))
    else:
        flags = [cv2.IMWRITE_PNG_BILEVEL, 1] if raster.is_bilevel else []
        data = _by_opencv(raster, ".png", *flags)
    return b"".join([data[:_PNG_HEAD], _framed(_metadata_chunks(raster)), memoryview(data)[_PNG_HEAD:]])


def _metadata_chunks(raster: Raster) -> list[bytes]:
    kept = _kept(raster)
    chunks = []
    if "icc_profile" in kept:
        chunks.append(b"iCCPICC profile\0\0" + zlib.compress(kept["icc_profile"]))
    if "exif" in kept:
        chunks.append(b"eXIf" + kept["exif"].removeprefix(b"Exif\0\0"))
    if "dpi" in kept:
        across, down = (min(round(dpi / _METRES_PER_INCH), 2**31 - 1) for dpi in kept["dpi"])
        chunks.append(b"pHYs" + struct.pack(">IIB", across, down, 1))  # 1 says that they are pixels per metre
    texts = {key: text.encode(errors="replace") for key, text in raster.metadata.text.items()}
    if "xmp" in kept:
        texts["XML:com.adobe.xmp"] = kept["xmp"]
    for key, text in texts.items():
        keyword = key.encode("latin-1", "replace")[:_PNG_KEYWORD]
        chunks.append(b"iTXt" + keyword + bytes(5) + text)  # not compressed, and in no stated language
    return chunks


def _packed_png(raster: Raster) -> bytes:
    """Indices into a palette, or grey of 2 or 4 bits, which neither OpenCV nor Pillow writes."""
    palette = raster.palette
    bits = raster.bits if raster.bits in (2, 4) else 8
    rows = raster.samples
    if bits < 8:
        rows = np.packbits(np.unpackbits(rows[..., None], axis=2)[..., -bits:].reshape(len(rows), -1), axis=1)
    colour_type = _PNG_GREY if palette is None else _PNG_INDEXED
    chunks = [b"IHDR" + struct.pack(">IIBB3x", *raster.size, bits, colour_type)]
    if palette is not None:
        lacking = max(int(raster.samples.max()) + 1 - len(palette), 0)
        palette = np.pad(palette[: 2**bits], [(0, lacking), (0, 0)])
        chunks.append(b"PLTE" + palette[:, :3].tobytes())
        if palette.shape[1] == 4:
            chunks.append(b"tRNS" + palette[:, 3:].tobytes())
    pixels = zlib.compress(np.pad(rows, [(0, 0), (1, 0)]).tobytes())  # each row starts with its filter, 0 for none
    return b"\x89PNG\r\n\x1a\n" + _framed([*chunks, b"IDAT" + pixels, b"IEND"])


def _framed(chunks: list[bytes]) -> bytes:
    """A PNG's chunks, each between its length and its checksum."""
    return b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


def _by_pillow(raster: Raster, suffix: str) -> bytes:
    from PIL import Image

    samples = np.ascontiguousarray(raster.samples)
    buffer = io.BytesIO()
    options = _kept(raster)
    mode = "CMYK" if raster.colour == "cmyk" else ("L", "LA", "RGB", "RGBA")[raster.bands - 1]
    image = Image.frombuffer(mode, raster.size, samples, "raw", mode, 0, 1)
    if raster.palette is not None:
        image.putpalette(raster.palette.tobytes())
    if suffix in _JPEG:
        options["comment"] = raster.metadata.text.get("Comment", "").encode(errors="replace")
        options = {key: value for key, value in options.items() if key == "icc_profile" or len(value) < _JPEG_SEGMENT}
        image.save(buffer, "JPEG", quality=JPEG_QUALITY, **options, **raster.metadata.own.get("jpeg", {}))
    elif suffix == ".webp":
        image.save(buffer, "WEBP", lossless=True, exact=True, **options)
    else:
        if raster.is_bilevel:
            image = image.convert("1")
        image.save(buffer, "BMP", **options)
    return buffer.getvalue()


def _kept(raster: Raster) -> dict[str, Any]:
    """The metadata that remains valid after warping, under Pillow's names."""
    metadata = raster.metadata
    exif = moved_exif(raster)
    kept = {
        "exif": exif and exif.tobytes(),
        "xmp": metadata.xmp and moved_xmp(metadata.xmp),
        "icc_profile": fitting_icc(metadata.icc, raster.colour),
        "dpi": raster.grid.dpi,
    }
    return {key: value for key, value in kept.items() if value}
