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

from imreg._errors import InputError
from imreg.files._exif import fitting_icc, moved_exif, moved_xmp
from imreg.files._raster import Raster, as_shown

_PNM, _JPEG = (".pgm", ".ppm", ".pnm"), (".jpg", ".jpeg")
_TIFF, _FITS = (".tif", ".tiff"), (".fits", ".fit", ".fts")
SUFFIXES = ".png", *_PNM, *_JPEG, ".webp", ".bmp", *_TIFF, *_FITS
JPEG_QUALITY = 95
_MOST_SIDE = {".jpg": 65_500, ".jpeg": 65_500, ".webp": 16_383}
_JPEG_SEGMENT = 65_500  # bytes


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: cannot write this format; end the name with one of {', '.join(SUFFIXES)}")


def in_colours_of(raster: Raster, path: Path) -> Raster:
    """As stored if the format has those colours, as only TIFF has for all; otherwise as shown."""
    suffix = path.suffix.lower()
    return raster if suffix in _TIFF or (suffix in _JPEG and raster.colour == "cmyk") else as_shown(raster)


def encode(raster: Raster, path: Path) -> bytes:
    """The bytes of a file in the format that the name asks for; an error if that would lose depth or bands."""
    check_suffix(path)
    suffix, raster = path.suffix.lower(), in_colours_of(raster, path)
    if raster.samples.dtype == bool:
        raster = replace(raster, samples=raster.samples * np.uint8(255), is_bilevel=True)
    if suffix in _TIFF or suffix in _FITS:
        return import_module("imreg.files._tiff_writing" if suffix in _TIFF else "imreg.files._fits").encode(raster)
    dtype, colours = raster.samples.dtype, {"grey": 1, "rgb": 3, "cmyk": 4}[raster.colour]
    if dtype != np.uint8 and not (dtype == np.uint16 and suffix in (".png", *_PNM)):
        raise InputError(f"{path}: this format cannot hold {dtype} pixels; use .tif")
    if raster.bands > colours + (raster.alpha is not None):
        raise InputError(f"{path}: this format cannot hold {raster.bands} bands; use .tif")
    if max(raster.samples.shape[:2]) > _MOST_SIDE.get(suffix, 2**31):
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
    if (indexed := _with_its_palette(raster)) is not None:
        data = indexed
    elif raster.bands == 2:
        import imagecodecs

        data = bytes(imagecodecs.png_encode(np.ascontiguousarray(raster.samples), level=1))
    else:
        data = _by_opencv(raster, ".png", *[cv2.IMWRITE_PNG_BILEVEL, 1] * raster.is_bilevel)
    kept, chunks = _kept(raster), []
    if "icc_profile" in kept:
        chunks.append(b"iCCPICC profile\0\0" + zlib.compress(kept["icc_profile"]))
    if "exif" in kept:
        chunks.append(b"eXIf" + kept["exif"].removeprefix(b"Exif\0\0"))
    if "dpi" in kept:
        chunks.append(b"pHYs" + struct.pack(">IIB", *(min(round(dpi / 0.0254), 2**31 - 1) for dpi in kept["dpi"]), 1))
    texts = {key: text.encode(errors="replace") for key, text in raster.metadata.text.items()}
    for key, text in (texts | ({"XML:com.adobe.xmp": kept["xmp"]} if "xmp" in kept else {})).items():
        chunks.append(b"iTXt" + key.encode("latin-1", "replace")[:79] + bytes(5) + text)
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"".join([data[:33], *framed, data[33:]]) if chunks else data  # after the signature and the header


def _with_its_palette(raster: Raster) -> bytes | None:
    """A PNG of indices, if the image had a palette and has gained no colour. A label image's meaning lies in them."""
    if "palette" not in raster.metadata.own or raster.bands != 3:
        return None
    from PIL import Image

    palette, packing = raster.metadata.own["palette"], np.array([1 << 16, 1 << 8, 1], np.uint32)
    known, firsts = np.unique(np.reshape(palette, (-1, 3)) @ packing, return_index=True)
    wanted = raster.samples @ packing
    places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    if (known[places] != wanted).any():
        return None
    image, buffer = Image.fromarray(firsts.astype(np.uint8)[places]), io.BytesIO()
    image.putpalette(palette)
    image.save(buffer, "PNG")
    return buffer.getvalue()


def _by_pillow(raster: Raster, suffix: str) -> bytes:
    from PIL import Image

    samples, buffer, options = np.ascontiguousarray(raster.samples), io.BytesIO(), _kept(raster)
    mode = "CMYK" if raster.colour == "cmyk" else ("L", "LA", "RGB", "RGBA")[raster.bands - 1]
    image = Image.frombuffer(mode, samples.shape[1::-1], samples, "raw", mode, 0, 1)
    if suffix in _JPEG:
        options["comment"] = raster.metadata.text.get("Comment", "").encode(errors="replace")
        options = {key: value for key, value in options.items() if key == "icc_profile" or len(value) < _JPEG_SEGMENT}
        image.save(buffer, "JPEG", quality=JPEG_QUALITY, **options, **raster.metadata.own.get("jpeg", {}))
    elif suffix == ".webp":
        image.save(buffer, "WEBP", lossless=True, exact=True, **options)
    else:
        (image.convert("1") if raster.is_bilevel else image).save(buffer, "BMP", **options)
    return buffer.getvalue()


def _kept(raster: Raster) -> dict[str, Any]:
    """The metadata that is still true, under Pillow's names."""
    metadata, size = raster.metadata, raster.samples.shape[1::-1]
    exif = metadata.exif and moved_exif(metadata.exif, (size[0], size[1]), raster.grid)
    kept = {
        "exif": exif and exif.tobytes(),
        "xmp": metadata.xmp and moved_xmp(metadata.xmp),
        "icc_profile": fitting_icc(metadata.icc, raster.colour),
        "dpi": raster.grid.dpi,
    }
    return {key: value for key, value in kept.items() if value}
