"""Reading the everyday formats: PNG, JPEG, WebP, BMP, GIF, PNM and HEIC; and Pillow's own images."""

from __future__ import annotations

import os
import re
import threading
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError, missing_extra
from imreg.files.rasters.exif import ORIENTATION
from imreg.files.rasters.grid import Grid
from imreg.files.rasters.raster import SEVERAL_PAGES, Metadata, Raster, by_band_count, check_size

if TYPE_CHECKING:
    from PIL.Image import Image

_STRIP_PIXELS = 1 << 22  # Pillow copies twice on the way to NumPy, so large images go over in strips
_PNG_BITS, _PNG_COLOUR_TYPE = 24, 25  # the bytes of a PNG that hold these
_PNG_GREY, _PNG_GREY_AND_ALPHA = 0, 4  # colour types
_PNG_TAIL = 70_000  # the last bytes, in which metadata that follows the pixels is sought
_MOST_DPI = 1e8
_NOT_TEXT = {"XML:com.adobe.xmp", "Raw profile type exif"}
_loading = threading.Lock()  # an image from `Image.open` loads when it is first used, and not safely from two threads


def read(file: BinaryIO, kind: str, max_megapixels: float) -> tuple[Raster, int]:
    """The raster as stored, and its EXIF orientation."""
    if kind == "Heif":
        return _heif(file, max_megapixels), 1
    head = file.read(_PNG_COLOUR_TYPE + 1)
    file.seek(0)
    image = opened(file, kind)
    check_size(image.size[0], image.size[1], 1, max_megapixels)
    notes = (SEVERAL_PAGES,) if getattr(image, "is_animated", False) else ()
    if kind == "Png":
        if (later := _plain_png_keywords(file, image)) is not None:
            return _described(by_band_count(_opencv(file), notes=notes), image.info | later), 1
        raster = _png(file, image, head[_PNG_BITS], head[_PNG_COLOUR_TYPE])
    elif kind == "Ppm":
        raster = _pnm(file, image)
    else:
        raster = raster_of(image)
    orientation = image.getexif().get(ORIENTATION, 1)
    return _described(replace(raster, notes=notes), image.info), orientation


def _png(file: BinaryIO, image: Any, bits: int, colour_type: int) -> Raster:
    """A PNG at its own depth. Pillow cuts 16 bits of colour to 8, and stretches 2 or 4 bits of grey."""
    if bits < 16 or colour_type == _PNG_GREY:
        raster = raster_of(image)
    elif colour_type == _PNG_GREY_AND_ALPHA:
        raster = by_band_count(_opencv(file)[..., [0, 3]])
    else:
        raster = by_band_count(_opencv(file))
    if raster.alpha is not None:
        return raster
    if bits in (2, 4):
        step = 255 // (2**bits - 1) if colour_type == _PNG_GREY else 1
        return replace(raster, samples=raster.samples // np.uint8(step), bits=bits)
    if bits == 16 and "transparency" in image.info:
        is_opaque = (np.atleast_3d(raster.samples) != image.info["transparency"]).any(axis=2)
        return by_band_count(np.dstack([raster.samples, is_opaque * np.uint16(65535)]).astype(np.uint16))
    return raster


def _pnm(file: BinaryIO, image: Any) -> Raster:
    """A PNM file at its own depth. Pillow cuts 16 bits of colour to 8, and widens 16 bits of grey to 32."""
    decoder, _, _, arguments = image.tile[0]
    if image.mode == "RGB" and decoder != "raw" and arguments[-1] > 255:  # the last is the largest value
        return by_band_count(_opencv(file))
    raster = raster_of(image)
    if image.mode == "I":
        return replace(raster, samples=raster.samples.astype(np.uint16))
    return raster


def opened(file: BinaryIO | Path, kind: str) -> Any:
    """Open a file with its Pillow plugin. `Image.open` would apply Pillow's global pixel limit in place of ours."""
    return getattr(import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")(file)


def from_pillow(image: Image, max_megapixels: float) -> tuple[Raster, int]:
    """As `read`, for a Pillow image."""
    check_size(image.size[0], image.size[1], 1, max_megapixels)
    try:
        with _loading:
            return raster_of(image), image.getexif().get(ORIENTATION, 1)
    except (OSError, ValueError) as error:
        raise InputError(f"the Pillow image cannot be read ({error})") from None


def _described(raster: Raster, info: dict[str, Any]) -> Raster:
    text = {key: value for key, value in info.items() if isinstance(value, str) and key not in _NOT_TEXT}
    if isinstance(comment := info.get("comment"), bytes):
        text["Comment"] = comment.decode(errors="replace")
    xmp = info.get("xmp") or None
    if isinstance(xmp, str):
        xmp = xmp.encode()
    own: dict[str, Any] = {"jpeg": {"progressive": True}} if info.get("progressive") else {}
    dpi = info.get("dpi") or (0, 0)
    grid = Grid((float(dpi[0]), float(dpi[1]))) if 0 < min(dpi) <= max(dpi) < _MOST_DPI else Grid()
    return replace(raster, metadata=Metadata(info.get("exif"), xmp, info.get("icc_profile"), text, own), grid=grid)


def _plain_png_keywords(file: BinaryIO, image: Any) -> dict[str, str] | None:
    """The text keywords that follow a PNG's pixels, which Pillow would see only by decoding the image.

    Returns None unless OpenCV, which is a third quicker, will decode the same pixels without complaining on stderr.
    """
    _, _, first_pixel, stored_mode = image.tile[0]
    is_plain = image.mode in ("L", "RGB") and stored_mode == image.mode
    has_extras = image.info.keys() & {"icc_profile", "transparency", "exif", "xmp", "Raw profile type exif"}
    if not is_plain or has_extras or image.width * image.height > _STRIP_PIXELS:
        return None
    file.seek(max(file.seek(0, os.SEEK_END) - _PNG_TAIL, first_pixel))
    tail = file.read()
    is_whole = tail[-8:-4] == b"IEND"
    if not is_whole or any(name in tail for name in (b"eXIf", b"iTXt", b"zTXt", b"Raw profile")):
        return None
    starts = re.finditer(rb"\0\0(..)tEXt", tail, re.DOTALL)
    chunks = (tail[start.end() :][: int.from_bytes(start[1])].decode("latin-1").partition("\0") for start in starts)
    return {key: text for key, _, text in chunks}


def raster_of(image: Image) -> Raster:
    image.load()
    if image.mode == "P":
        return Raster(_samples(image), palette=_palette(image))
    is_bilevel = image.mode == "1"
    if is_bilevel:
        image = image.convert("L")
    elif image.mode in ("PA", "RGBa", "La") or ("transparency" in image.info and image.mode in ("L", "RGB")):
        image = image.convert("LA" if image.mode in ("L", "La") else "RGBA")
    elif image.mode not in ("L", "LA", "RGB", "RGBA", "CMYK", "I", "F") and not image.mode.startswith("I;16"):
        image = image.convert("RGB")
    samples = _samples(image)
    return Raster(samples, "cmyk") if image.mode == "CMYK" else by_band_count(samples, is_bilevel=is_bilevel)


def _palette(image: Image) -> Array:
    """The image's palette: RGBA if any entry is transparent, and otherwise RGB."""
    palette = np.array(image.getpalette("RGBA") or [0, 0, 0, 255], np.uint8).reshape(-1, 4)
    clear = image.info.get("transparency")
    if isinstance(clear, bytes):
        palette[: len(clear), 3] = np.frombuffer(clear, np.uint8)[: len(palette)]
    elif isinstance(clear, int):
        palette[clear : clear + 1, 3] = 0
    return palette if palette[:, 3].min() < 255 else palette[:, :3]


def _samples(image: Image) -> Array:
    rows = max(1, _STRIP_PIXELS // max(image.width, 1))
    if image.height <= rows:
        return np.asarray(image)
    first = np.asarray(image.crop((0, 0, image.width, 1)))
    samples = np.empty((image.height, *first.shape[1:]), first.dtype)
    for top in range(0, image.height, rows):
        samples[top : top + rows] = np.asarray(image.crop((0, top, image.width, min(top + rows, image.height))))
    return samples


def _opencv(file: BinaryIO) -> Array:
    file.seek(0)
    samples = cv2.imdecode(np.frombuffer(file.read(), np.uint8), cv2.IMREAD_UNCHANGED)
    if samples is None:
        raise InputError("the image is damaged or truncated")
    if samples.ndim == 2:
        return samples
    return cv2.cvtColor(samples, cv2.COLOR_BGR2RGB if samples.shape[2] == 3 else cv2.COLOR_BGRA2RGBA)


def _heif(file: BinaryIO, max_megapixels: float) -> Raster:
    try:
        import pillow_heif
    except ImportError:
        raise missing_extra("reading HEIC", "heic") from None
    image = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)  # libheif turns it upright
    check_size(image.size[0], image.size[1], 1, max_megapixels)
    return _described(by_band_count(np.array(image)), image.info)
