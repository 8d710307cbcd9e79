"""One reader for paths, arrays and Pillow images, and the `Picture` that it makes of them."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import cv2
import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError
from imreg.files._decode import MAX_MEGAPIXELS, check_size, decode, from_pillow
from imreg.images._tone import luminance, stretch

if TYPE_CHECKING:
    from PIL.Image import Image

ImageSource: TypeAlias = "str | os.PathLike[str] | Array | Image"
T = TypeVar("T")
ONE_TONE = 0.01  # of the full range
MAX_DERIVED = 64  # some depend on the other image's size, so they would pile up over a long batch


@dataclass(frozen=True, eq=False)
class Picture:
    """An image as given, and as the algorithms see it.

    Attributes:
        pixels: as given, upright, with any alpha channel.
        grey: 8-bit luminance, stretched over the data's real range. Invalid pixels are filled in from valid ones.
        valid: 255 where a pixel counts and 0 elsewhere; None if all count.
        may_be_bgr: whether the order of the colours is unknown, as an array's is.
        cover: from 0 to 1, for ink that exists only in alpha. Its transparent pixels are bare paper, and so count.
    """

    name: str
    pixels: Array
    grey: Array
    valid: Array | None
    may_be_bgr: bool = False
    cover: Array | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.grey.shape[0], self.grey.shape[1]

    @property
    def area(self) -> int:
        return self.grey.size

    @property
    def is_blank(self) -> bool:
        """Whether there is nothing to see: one tone, and no outline in an alpha channel."""
        alpha = None if self.valid is None else alpha_of(self.pixels)
        return not cv2.countNonZero(self.grey) and (alpha is None or alpha.min() == alpha.max())

    def cached(self, derive: Callable[..., T], *options: Hashable) -> T:
        """`derive(self, *options)`, computed once. This is how a prepared image keeps its keypoints."""
        key = (derive, *options)
        try:
            return self._derived[key]
        except KeyError:
            value = self._derived[key] = derive(self, *options)
            for oldest in list(self._derived)[:-MAX_DERIVED]:
                self._derived.pop(oldest, None)
            return value

    @property
    def is_described(self) -> bool:
        """Whether an earlier search has left keypoints here, as it has in a prepared template."""
        return any(hasattr(value, "keypoints") for value in list(self._derived.values()))

    def scale_for(self, area: float) -> float:
        """The scale, at most 1, that brings the image down to `area` pixels."""
        return min(1.0, (area / self.area) ** 0.5)

    def masked(self, mask: ImageSource | None) -> Picture:
        """The picture without the pixels where `mask` is zero."""
        if mask is None:
            return self
        return _picture(self.name, self.pixels, _read_mask(mask, self.shape), self.valid, self.may_be_bgr)


def mirrored(picture: Picture) -> Picture:
    """Flipped left to right."""
    grey, valid, cover = (None if a is None else cv2.flip(a, 1) for a in (picture.grey, picture.valid, picture.cover))
    assert grey is not None
    return Picture(picture.name, picture.pixels[:, ::-1], grey, valid, picture.may_be_bgr, cover)


def read_picture(
    source: ImageSource,
    role: str = "image",
    mask: ImageSource | None = None,
    *,
    max_megapixels: float = MAX_MEGAPIXELS,
    upright: bool = True,
) -> Picture:
    """Read an image. Its alpha channel, its NaNs and `mask` all mark pixels that must have no effect."""
    name, pixels = read_pixels(source, role, max_megapixels, upright)
    kept = None if mask is None else _read_mask(mask, pixels.shape[:2])
    return _picture(name, pixels, kept, None, may_be_bgr=isinstance(source, np.ndarray))


def read_pixels(
    source: ImageSource, role: str, max_megapixels: float = MAX_MEGAPIXELS, upright: bool = True
) -> tuple[str, Array]:
    """A name for messages, and the pixels as (h, w) or (h, w, 2 to 4)."""
    name = role
    if isinstance(source, str | os.PathLike):
        name, source = os.fspath(source), decode(Path(source), max_megapixels, upright)
    try:
        return name, _checked(source, max_megapixels, upright)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def alpha_of(pixels: Array) -> Array | None:
    """The alpha channel from 0 to 1, if there is one."""
    if pixels.ndim < 3 or pixels.shape[2] == 3:
        return None
    alpha = np.nan_to_num(pixels[..., -1].astype(np.float32))
    return alpha / (alpha.max() or 1.0)


def _checked(pixels: Any, max_megapixels: float, upright: bool) -> Array:
    if hasattr(pixels, "getexif"):
        check_size(pixels.size, max_megapixels)
        pixels = from_pillow(pixels, upright)
    if not isinstance(pixels, np.ndarray):
        hint = " (cv2.imread returns None for a file that it cannot read)" if pixels is None else ""
        raise InputError(f"expected a path, a NumPy array or a Pillow image, not {type(pixels).__name__}{hint}")
    if pixels.dtype.kind not in "buif":
        raise InputError(f"pixels must be real numbers, not {pixels.dtype}")
    if pixels.ndim == 3 and pixels.shape[2] > 4 and pixels.shape[0] <= 4:
        raise InputError(f"the shape {pixels.shape} looks channels-first; pass numpy.moveaxis(image, 0, -1)")
    if pixels.ndim not in (2, 3) or pixels.shape[2:] > (4,) or not pixels.size:
        raise InputError(f"expected the shape (height, width) or (height, width, 1 to 4), not {pixels.shape}")
    check_size((pixels.shape[1], pixels.shape[0]), max_megapixels)
    if hasattr(pixels, "mask"):  # a masked array
        pixels = np.where(pixels.mask, np.float32(np.nan), pixels)
    pixels = np.asarray(pixels, dtype=pixels.dtype.newbyteorder("="))
    return pixels[..., 0] if pixels.shape[2:] == (1,) else pixels


def _read_mask(source: ImageSource, shape: tuple[int, ...]) -> Array:
    name, pixels = read_pixels(source, "mask", max(MAX_MEGAPIXELS, shape[0] * shape[1] / 1e6))
    if pixels.shape[:2] != shape:
        raise InputError(
            f"{name}: the mask is {pixels.shape[1]} x {pixels.shape[0]} pixels, its image {shape[1]} x {shape[0]}"
        )
    alpha = alpha_of(pixels)
    if alpha is not None and alpha.min() < 0.5:
        return alpha >= 0.5
    values = np.nan_to_num(luminance(pixels))
    # Half way up, so that the ringing around a mask saved as JPEG does not count.
    return values > values.max() / 2 if isinstance(source, str | os.PathLike) else values != 0


def _picture(name: str, pixels: Array, mask: Array | None, earlier: Array | None, may_be_bgr: bool) -> Picture:
    values, alpha, cover = luminance(pixels), alpha_of(pixels), None
    if alpha is not None and (ink := _only_tone(values, alpha)) is not None:
        cover, alpha = alpha, None
        values = cover if ink > 0.75 else 1 - cover  # on the ground that would show it
    conditions = [mask, None if earlier is None else earlier > 0, None if alpha is None else alpha >= 0.5]
    if values.dtype.kind == "f":
        conditions.append(np.isfinite(values))
    limiting = [condition for condition in conditions if condition is not None and not condition.all()]
    if not limiting:
        return Picture(name, pixels, stretch(values, None), None, may_be_bgr, cover)
    valid = np.logical_and.reduce(limiting)
    mask_bytes = valid.astype(np.uint8) * np.uint8(255)
    return Picture(name, pixels, _filled(stretch(values, valid), mask_bytes), mask_bytes, may_be_bgr, cover)


def _only_tone(values: Array, alpha: Array) -> float | None:
    """The tone, from 0 to 1, of a picture whose opaque pixels all have one, so that only its alpha shows anything."""
    if alpha.min() >= 0.5 or alpha.max() == 0:
        return None
    opaque = values[alpha >= 0.5]
    full = float(np.iinfo(values.dtype).max if values.dtype == np.uint8 else np.abs(values).max()) or 1.0
    return float(opaque[0]) / full if float(opaque.max()) - float(opaque.min()) <= ONE_TONE * full else None


def _filled(grey: Array, valid: Array) -> Array:
    """Replace invalid pixels by a smooth continuation of the valid ones, so that a mask's edge is no feature."""
    height, width = grey.shape
    size = (max(1, width // 4), max(1, height // 4))
    total = cv2.resize(grey & valid, size, interpolation=cv2.INTER_AREA).astype(np.float32)
    weight = cv2.resize(valid, size, interpolation=cv2.INTER_AREA).astype(np.float32) / 255
    mean = total.sum() / max(weight.sum(), 1e-6)
    fill = (cv2.GaussianBlur(total, (0, 0), 2) + 0.01 * mean) / (cv2.GaussianBlur(weight, (0, 0), 2) + 0.01)
    return np.where(valid > 0, grey, cv2.resize(cv2.convertScaleAbs(fill), (width, height)))
