"""Arrays to image files, at their own depth."""

import io
from pathlib import Path

import cv2
import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError, missing_extra

_DEEP = ".png", ".pgm", ".ppm", ".pnm"  # these hold 16 bits
_SHALLOW = ".jpg", ".jpeg", ".webp", ".bmp"
_TIFF, _FITS = (".tif", ".tiff"), (".fits", ".fit", ".fts")
SUFFIXES = *_DEEP, *_SHALLOW, *_TIFF, *_FITS
_QUALITY = {".jpg": [cv2.IMWRITE_JPEG_QUALITY, 95], ".jpeg": [cv2.IMWRITE_JPEG_QUALITY, 95]}


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: cannot write this format; end the name with one of {', '.join(SUFFIXES)}")


def encode(pixels: Array, path: Path) -> bytes:
    """The bytes of a file in the format that the name asks for; an error if that would lose depth."""
    check_suffix(path)
    suffix, buffer = path.suffix.lower(), io.BytesIO()
    pixels = pixels.astype(np.uint8) * np.uint8(255) if pixels.dtype == bool else pixels
    count = 1 if pixels.ndim == 2 else pixels.shape[2]
    if suffix in _TIFF:
        import tifffile

        kind, alpha = "rgb" if count > 2 else "minisblack", ["unassalpha"] if count % 2 == 0 else None
        tifffile.imwrite(buffer, pixels, photometric=kind, extrasamples=alpha)
        return buffer.getvalue()
    if suffix in _FITS:
        try:
            from astropy.io import fits
        except ImportError:
            raise missing_extra("writing FITS", "fits") from None
        fits.writeto(buffer, pixels if count == 1 else np.moveaxis(pixels, -1, 0))
        return buffer.getvalue()
    if pixels.dtype != np.uint8 and not (pixels.dtype == np.uint16 and suffix in _DEEP):
        raise InputError(f"{path}: this format cannot hold {pixels.dtype} pixels; use .tif")
    if count > 1:
        has_alpha = count % 2 == 0 and suffix in (".png", ".webp")
        pixels = pixels[..., ([2, 1, 0] if count > 2 else [0, 0, 0]) + [-1] * has_alpha]
    written, data = cv2.imencode(".pnm" if suffix in _DEEP[1:] else suffix, pixels, _QUALITY.get(suffix, []))
    if not written:
        raise InputError(f"{path}: the image is too large for this format; use .tif")
    return data.tobytes()
