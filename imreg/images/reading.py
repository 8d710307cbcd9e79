"""One reader for every way to give an image: a path, bytes, an open file, an array or a Pillow image."""

from __future__ import annotations

import io
import os
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.decode import decode, oriented
from imreg.files.rasters.raster import MAX_MEGAPIXELS, Raster, as_shown, by_band_count, check_size
from imreg.files.rasters.stack import band_of
from imreg.images.picture import Picture, make_picture, opacity
from imreg.images.tone import luminance

if TYPE_CHECKING:
    from PIL.Image import Image


class _ArrayLike(Protocol):
    def __array__(self) -> Array: ...


ImageSource: TypeAlias = "str | os.PathLike[str] | bytes | IO[bytes] | Array | _ArrayLike | Image"
MOST_BANDS = 16  # a multispectral camera has no more, and a volume seldom has fewer slices
_reading = threading.Lock()  # one open file may be both the template and the scene


def read_picture(
    source: ImageSource,
    role: str = "image",
    mask: ImageSource | None = None,
    *,
    max_megapixels: float = MAX_MEGAPIXELS,
    upright: bool = True,
    warn: bool = True,
    is_multiband: bool = False,
) -> Picture:
    """Read an image. Its alpha, its missing samples and `mask` all mark pixels that must not affect the fit.

    Without `warn`, the caller takes the warnings from the raster's `notes`. `is_multiband` says that the user has
    spoken of its bands, so that it is no volume however many there are.
    """
    name, raster = read_raster(source, role, max_megapixels, upright)
    if not is_multiband and _may_be_a_volume(raster):
        note = f"{name} may be a volume, but imreg is two-dimensional, and takes its last axis for {raster.bands} bands"
        raster = replace(raster, notes=(*raster.notes, note))
    if warn:
        for note in raster.notes:
            warnings.warn(note, stacklevel=2)
    picture = make_picture(name, raster, may_be_bgr=not _is_file(source) and not _is_pillow(source))
    return masked(picture, mask)


def _may_be_a_volume(raster: Raster) -> bool:
    """Whether it has very many bands, and is neither a map nor a file that calls them channels."""
    has_channels = raster.metadata.own.get("tiff", {}).get("has_channel_pages", False)
    return raster.bands > MOST_BANDS and not has_channels and not raster.grid.geotiff


def one_channel(picture: Picture, channel: int) -> Picture:
    """One band as a grey picture. A mask still holds, but samples that only other bands lack do not matter."""
    kept = None
    if picture.valid is not None:
        unmasked = make_picture(picture.name, picture.raster).valid
        kept = picture.valid > 0 if unmasked is None else (picture.valid > 0) | (unmasked == 0)
    return make_picture(picture.name, band_of(picture.raster, channel, picture.name), mask=kept)


def masked(picture: Picture, mask: ImageSource | None) -> Picture:
    """The picture without the pixels where `mask` is zero."""
    if mask is None:
        return picture
    kept = _read_mask(mask, picture.shape)
    kept = kept if picture.valid is None else kept & (picture.valid > 0)
    return make_picture(picture.name, picture.raster, picture.may_be_bgr, kept)


def read_raster(
    source: Any, role: str, max_megapixels: float = MAX_MEGAPIXELS, upright: bool = True
) -> tuple[str, Raster]:
    """A name for messages, and samples that are imreg's own, so that the caller may reuse a buffer."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else role
    name = source.name if hasattr(source, "read") and isinstance(getattr(source, "name", None), str) else name
    if _is_file(source):
        content = Path(source) if isinstance(source, str | os.PathLike) else _content(source, name)
        raster = decode(content, name, max_megapixels, upright)
    try:
        if _is_pillow(source):
            from imreg.files.rasters.pillow import from_pillow

            raster, orientation = from_pillow(source, max_megapixels)
            raster = oriented(raster, orientation if upright else 1)
        elif not _is_file(source):
            raster = _from_array(source, max_megapixels)
        _check_numbers(raster.samples)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return name, replace(raster, samples=np.asarray(raster.samples, raster.samples.dtype.newbyteorder("=")))


def _is_pillow(source: object) -> bool:
    return hasattr(source, "getexif")


def _is_file(source: object) -> bool:
    is_open = hasattr(source, "read") and not hasattr(source, "__array__") and not _is_pillow(source)
    return is_open or isinstance(source, str | os.PathLike | bytes | bytearray | memoryview)


def _content(source: Any, name: str) -> bytes:
    """The bytes of a file's content, or the rest of an open file, which is left where it was if it can be."""
    if not hasattr(source, "read"):
        return bytes(source)
    try:
        with _reading:
            start = source.tell() if getattr(source, "seekable", bool)() else None
            content = None if isinstance(source, io.TextIOBase) else source.read()
            if start is not None:
                source.seek(start)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{name}: the open file cannot be read ({error})") from None
    if not isinstance(content, bytes | bytearray):
        raise InputError(f'{name}: the file must be open in binary mode, "rb"')
    return bytes(content)


def _from_array(source: Any, max_megapixels: float) -> Raster:
    if not hasattr(source, "__array__"):
        hint = " (cv2.imread returns None for a file that it cannot read)" if source is None else ""
        raise InputError(
            f"expected a path, bytes, an open file, an array or a Pillow image, not {type(source).__name__}{hint}"
        )
    try:
        samples = np.asanyarray(source)
    except (TypeError, ValueError, RuntimeError) as error:  # such as a tensor on a GPU
        raise InputError(f"it cannot be made a NumPy array ({error})") from None
    shape = samples.shape
    _check_numbers(samples)
    if len(shape) == 3 and shape[2] > 4 and (shape[0] <= 4 or shape[0] * 8 <= min(*shape[1:], 256)):
        raise InputError(
            f"the shape {shape} looks channels-first; pass numpy.moveaxis(image, 0, -1). "
            "If it is a volume, pass a slice or a projection, since imreg is two-dimensional"
        )
    if len(shape) not in (2, 3) or not samples.size:
        raise InputError(f"expected the shape (height, width) or (height, width, bands), not {shape}")
    check_size(shape[1], shape[0], samples[0, 0].size, max_megapixels)
    is_masked = isinstance(samples, np.ndarray) and hasattr(samples, "mask")
    samples = np.where(samples.mask, np.float32(np.nan), samples) if is_masked else np.array(samples, order="C")
    raster = by_band_count(samples[..., 0] if shape[2:] == (1,) else samples)
    return raster if raster.alpha is None or _looks_like_alpha(samples[..., -1]) else replace(raster, alpha=None)


def _check_numbers(samples: Array) -> None:
    if samples.dtype.kind not in "buif":
        raise InputError(f"pixels must be real numbers, not {samples.dtype}")


def _looks_like_alpha(band: Array) -> bool:
    """Guess whether an array's last band is alpha, which is mostly full or zero, unlike infrared or a second stain."""
    step = max(1, int((band.size / 40_000) ** 0.5))
    values = np.nan_to_num(band[::step, ::step].astype(np.float32))
    full, nil = np.mean(values >= 0.98 * values.max()), np.mean(values == 0)
    return bool(full > 0.3 or (nil > 0.3 and full > 0.02 * (1 - nil)))


def _read_mask(source: ImageSource, shape: tuple[int, ...]) -> Array:
    name, raster = read_raster(source, "mask", max(MAX_MEGAPIXELS, shape[0] * shape[1] / 1e6))
    raster = as_shown(raster)
    height, width = raster.samples.shape[:2]
    if (height, width) != shape:
        raise InputError(f"{name}: the mask is {width} x {height} pixels, its image {shape[1]} x {shape[0]}")
    alpha = opacity(raster)
    if alpha is not None and alpha.min() < 0.5:
        return alpha >= 0.5
    values = np.nan_to_num(luminance(raster))
    # A file is thresholded at half its maximum, so that the ringing around a mask saved as JPEG does not count.
    return values > values.max() / 2 if _is_file(source) else values != 0
