"""Image files to arrays. The content decides the format, and the header is checked before any pixel is decoded."""

from __future__ import annotations

import os
import struct
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import cv2
import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError, missing_extra

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_MEGAPIXELS = 500.0
_STRIP_PIXELS = 1 << 22  # Pillow copies twice on the way to NumPy, so large images go over in strips
_ORIENTATION_TAG = 0x0112
_BITS_PER_SAMPLE_TAG = 258
_PILLOW_TIFF_PIXELS = 80e6  # Pillow's TIFF decoder has a limit of its own, which only a global setting lifts
_HEIF_BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")
_SIGNATURES = {
    b"\x89PNG": "Png",
    b"\xff\xd8\xff": "Jpeg",
    b"II*\0": "Tiff",
    b"MM\0*": "Tiff",
    b"II+\0": "Tiff",
    b"MM\0+": "Tiff",
    b"RIFF": "WebP",
    b"BM": "Bmp",
    b"GIF8": "Gif",
    **{b"P" + kind.encode(): "Ppm" for kind in "123456f"},
}


def decode(path: Path, max_megapixels: float, upright: bool = True) -> Array:
    """The first page of an image file: grey, grey and alpha, RGB or RGBA, at its own depth."""
    try:
        with path.open("rb") as file:
            pixels, orientation = _decode(file, path, max_megapixels)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: not enough memory to decode it") from None
    except Exception as error:  # decoders raise almost anything on a damaged file
        cause = getattr(error, "strerror", None) or f"the image is damaged or truncated ({error})"
        raise InputError(f"{path}: {cause}") from None
    return _oriented(pixels, orientation) if upright else pixels


def from_pillow(image: Image, upright: bool = True) -> Array:
    """A Pillow image's pixels, as `decode` would give them."""
    try:
        pixels = _pillow_pixels(image)
    except (OSError, ValueError) as error:
        raise InputError(f"the Pillow image cannot be read ({error})") from None
    return _oriented(pixels, image.getexif().get(_ORIENTATION_TAG, 1)) if upright else pixels


def check_size(size: tuple[int, int], max_megapixels: float) -> None:
    width, height = size
    if width * height > max_megapixels * 1e6:
        raise InputError(
            f"{width} x {height} pixels is past the limit of {max_megapixels:g} megapixels; "
            "raise it with --max-megapixels, or with imreg.prepare(image, max_megapixels=...)"
        )


def _decode(file: BinaryIO, path: Path, max_megapixels: float) -> tuple[Array, int]:
    head = file.read(32)
    file.seek(0)
    if not head:
        raise InputError("the file is empty")
    if head.startswith(b"SIMPLE  ="):
        return _fits(file, path, max_megapixels), 1
    if head[4:8] == b"ftyp" and head[8:12] in _HEIF_BRANDS:
        return _heif(file, max_megapixels), 1
    kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), None)
    if kind is None:
        raise InputError("not an image in a known format (PNG, JPEG, TIFF, WebP, BMP, GIF, PNM, FITS, HEIC)")
    try:
        image = _open(kind, file)
    except (SyntaxError, ValueError, struct.error):
        if kind != "Tiff":
            raise
        return _tiff(file, path, max_megapixels)  # a sample type that Pillow lacks
    check_size(image.size, max_megapixels)
    if kind == "Tiff" and not _suits_pillow(image):
        return _tiff(file, path, max_megapixels)
    if getattr(image, "is_animated", False):
        _warn_of_pages(path)
    if _is_deep_colour(kind, head, image):
        return _opencv(file), image.getexif().get(_ORIENTATION_TAG, 1)
    if kind == "Png" and _is_plain_png(file, image):
        return _opencv(file), 1
    if kind == "Ppm" and image.mode == "I":  # Pillow widens 16 bits to 32
        return _pillow_pixels(image).astype(np.uint16), 1
    if kind == "Tiff":
        orientation = image.getexif().get(_ORIENTATION_TAG, 1)
        return _as_stored(_pillow_pixels(image), orientation)
    return _pillow_pixels(image), image.getexif().get(_ORIENTATION_TAG, 1)


def _open(kind: str, file: BinaryIO) -> Any:
    """Read a header. `Image.open` would apply Pillow's process-wide pixel limit in place of ours."""
    from importlib import import_module

    return getattr(import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")(file)


def _is_deep_colour(kind: str, head: bytes, image: Any) -> bool:
    """Whether Pillow would cut the file's 16 bits a channel to 8."""
    if kind == "Png":
        return head[24] == 16 and head[25] != 0
    return kind == "Ppm" and image.mode == "RGB" and image.tile[0][0] != "raw" and image.tile[0][3][-1] > 255


def _is_plain_png(file: BinaryIO, image: Any) -> bool:
    """Whether OpenCV, which is a third quicker, will give the same pixels without complaining on stderr."""
    if image.mode not in ("L", "RGB") or image.tile[0][3] != image.mode or image.width * image.height > _STRIP_PIXELS:
        return False
    file.seek(max(file.seek(0, os.SEEK_END) - 70_000, 0))
    tail = file.read()
    has_extras = image.info.keys() & {"icc_profile", "transparency", "exif", "xmp", "Raw profile type exif"}
    return tail[-8:-4] == b"IEND" and b"eXIf" not in tail and not has_extras


def _suits_pillow(image: Any) -> bool:
    bits = np.max(image.tag_v2.get(_BITS_PER_SAMPLE_TAG, 1))
    return bool(bits <= 8 and (image.width * image.height < _PILLOW_TIFF_PIXELS or image.mode in ("P", "CMYK")))


def _pillow_pixels(image: Image) -> Array:
    image.load()
    if image.mode == "1":
        image = image.convert("L")
    elif image.mode in ("PA", "RGBa", "La") or ("transparency" in image.info and image.mode in ("P", "L", "RGB")):
        image = image.convert("LA" if image.mode in ("L", "La") else "RGBA")
    elif image.mode not in ("L", "LA", "RGB", "RGBA", "I", "F") and not image.mode.startswith("I;16"):
        image = image.convert("RGB")
    rows = max(1, _STRIP_PIXELS // max(image.width, 1))
    if image.height <= rows:
        return np.asarray(image)
    sample = np.asarray(image.crop((0, 0, image.width, 1)))
    pixels = np.empty((image.height, *sample.shape[1:]), sample.dtype)
    for top in range(0, image.height, rows):
        pixels[top : top + rows] = np.asarray(image.crop((0, top, image.width, min(top + rows, image.height))))
    return pixels


def _opencv(file: BinaryIO) -> Array:
    file.seek(0)
    pixels = cv2.imdecode(np.frombuffer(file.read(), np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise InputError("the image is damaged or truncated")
    return (
        pixels
        if pixels.ndim == 2
        else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB if pixels.shape[2] == 3 else cv2.COLOR_BGRA2RGBA)
    )


def _tiff(file: BinaryIO, path: Path, max_megapixels: float) -> tuple[Array, int]:
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        check_size((page.imagewidth, page.imagelength), max_megapixels)
        if tiff.pages.is_multipage:
            _warn_of_pages(path)
        orientation = int(page.tags.valueof(_ORIENTATION_TAG, 1))
        try:
            pixels = page.asarray()
        except (ValueError, ImportError):  # a compression that tifffile has no codec for
            return _as_stored(_opencv(file), orientation)
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu":
            pixels = ~pixels
        return pixels, orientation


def _fits(file: BinaryIO, path: Path, max_megapixels: float) -> Array:
    try:
        from astropy.io import fits
    except ImportError:
        raise missing_extra("reading FITS", "fits") from None
    with fits.open(file, memmap=False) as units:
        images = [unit for unit in units if unit.is_image and len(unit.shape) >= 2]
        if not images:
            raise InputError("the FITS file holds no image")
        shape = images[0].shape
        check_size((shape[-1], shape[-2]), max_megapixels)
        if len(images) > 1 or np.prod(shape[:-2]) > 1:
            _warn_of_pages(path)
        return np.array(images[0].section[(0,) * (len(shape) - 2) + (slice(None), slice(None))])


def _heif(file: BinaryIO, max_megapixels: float) -> Array:
    try:
        import pillow_heif
    except ImportError:
        raise missing_extra("reading HEIC", "heic") from None
    image = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)  # libheif turns it upright
    check_size(image.size, max_megapixels)
    return np.array(image)


def _warn_of_pages(path: Path) -> None:
    warnings.warn(f"{path} has several pages or frames; using the first", stacklevel=2)


def _as_stored(upright: Array, orientation: int) -> tuple[Array, int]:
    """Undo the turn that Pillow and OpenCV give a TIFF unasked."""
    return _oriented(upright, {6: 8, 8: 6}.get(orientation, orientation)), orientation


def _oriented(pixels: Array, orientation: int) -> Array:
    """Apply an EXIF orientation, 1 to 8."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
