"""An image as the algorithms see it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.deadline import checkpoint
from imreg.files.rasters.raster import Raster, as_shown
from imreg.images.resample import averaged
from imreg.images.tone import luminance, stretch

T = TypeVar("T")
ONE_TONE = 0.01  # opaque pixels count as one intensity if they span at most this fraction of the full range
MAX_DERIVED = 40  # cached results per function; some depend on the other image's size, and would pile up in a batch

# glibc hands freed memory back to the system above a threshold, and the next array then pays for every page again. The
# threshold follows the largest block freed so far, up to 32 MB, so freeing this block raises it. Its pages are never
# touched, so it costs no memory.
np.empty(30_000_000, np.uint8)


@dataclass(frozen=True, eq=False)
class Picture:
    """An image as given, and as the algorithms see it.

    Attributes:
        raster: as its file stores it, upright.
        shown: the same in grey or RGB, with any further bands.
        grey: 8-bit luminance, stretched over the data's real range. Invalid pixels are filled in from valid ones.
        valid: 255 where a pixel counts and 0 elsewhere; None if all count.
        may_be_bgr: whether the order of the colours is unknown, as an array's is.
        cover: from 0 to 1, for ink that exists only in alpha. Its transparent pixels are bare paper, and so count.
        colours_count: False if it is to be compared in grey alone.
    """

    name: str
    raster: Raster
    shown: Raster
    grey: Array
    valid: Array | None
    may_be_bgr: bool = False
    cover: Array | None = None
    colours_count: bool = True
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.grey.shape[0], self.grey.shape[1]

    @property
    def area(self) -> int:
        return self.grey.size

    @property
    def is_blank(self) -> bool:
        """Whether there is nothing to see: one value, and no outline in an alpha channel."""
        middle_row = self.grey[len(self.grey) // 2]  # which mostly settles it
        if middle_row.any() or cv2.countNonZero(self.grey):
            return False
        alpha = None if self.valid is None else opacity(self.shown)
        return alpha is None or alpha.min() == alpha.max()

    def cached(self, derive: Callable[..., T], *options: Hashable) -> T:
        """`derive(self, *options)`, computed once. This is how a prepared image keeps its keypoints.

        Each function has its own least-recently-used cache, so that one function's results cannot evict another's.
        """
        known = self._derived.setdefault(derive, {})
        if (value := known.pop(options, known)) is known:
            checkpoint()
            value = derive(self, *options)
        if value is not self:  # that would make a cycle, and the pixels would wait for the garbage collector
            known[options] = value
        for oldest in list(known)[:-MAX_DERIVED]:
            known.pop(oldest, None)
        return value

    def scale_for(self, area: float) -> float:
        """The scale, at most 1, that brings the image down to `area` pixels."""
        return min(1.0, (area / self.area) ** 0.5)


def make_picture(name: str, raster: Raster, may_be_bgr: bool = False, mask: Array | None = None) -> Picture:
    """Only the pixels that are opaque, not missing and in the boolean `mask` count."""
    shown = as_shown(raster)
    values = luminance(shown)
    alpha = opacity(shown)
    cover = None
    if raster.is_mosaic:  # this blur gives every pixel the same mix of the filter's colours, and moves nothing
        values = cv2.GaussianBlur(values, (3, 3), 0)
    if alpha is not None and (ink := _only_tone(values, alpha)) is not None:
        cover = alpha
        alpha = None
        values = cover if ink > 0.75 else 1 - cover  # on the ground that would show it
    conditions = [
        mask,
        shown.mask,
        None if alpha is None else alpha >= 0.5,
        np.isfinite(values) if values.dtype.kind == "f" else None,
    ]
    if (missing := missing_samples(shown.samples, shown.nodata)) is not None:
        # In 8-bit data the nodata value, mostly 0, is also a real dark value, so all bands must have it.
        bands = np.atleast_3d(missing)
        is_missing = bands.all(axis=2) if shown.samples.dtype == np.uint8 else bands.any(axis=2)
        conditions.append(~np.asarray(is_missing))
    limiting = [condition for condition in conditions if condition is not None and not condition.all()]
    if not limiting:
        return Picture(name, raster, shown, stretch(values, None), None, may_be_bgr, cover)
    valid = np.logical_and.reduce(limiting)
    mask_bytes = valid.astype(np.uint8) * np.uint8(255)
    grey = _filled(stretch(values, valid), mask_bytes)
    return Picture(name, raster, shown, grey, mask_bytes, may_be_bgr, cover)


def mirrored(picture: Picture) -> Picture:
    """Flipped left to right."""
    grey, valid, cover = (None if a is None else cv2.flip(a, 1) for a in (picture.grey, picture.valid, picture.cover))
    assert grey is not None
    shown = replace(picture.shown, samples=picture.shown.samples[:, ::-1], mask=None)
    return replace(picture, raster=shown, shown=shown, grey=grey, valid=valid, cover=cover)


def turned(picture: Picture, quarters: int) -> Picture:
    """Turned anticlockwise by so many right angles. It must have no mask."""
    shown = replace(picture.shown, samples=np.rot90(picture.shown.samples, quarters))
    return replace(picture, raster=shown, shown=shown, grey=np.ascontiguousarray(np.rot90(picture.grey, quarters)))


def cropped(picture: Picture, left: int, top: int, right: int, bottom: int) -> Picture:
    """A part of the picture, with its contrast stretched anew, as if the user had cut it out."""
    window = np.s_[top:bottom, left:right]
    mask = None if picture.valid is None or picture.cover is not None else picture.valid[window] > 0
    part = replace(picture.shown, samples=picture.shown.samples[window], mask=None)
    return make_picture(picture.name, part, picture.may_be_bgr, mask)


def within(picture: Picture, mask: Array) -> Picture:
    """The picture with only those pixels that a boolean mask keeps, and with their contrast stretched anew."""
    if picture.valid is not None:
        mask = mask & (picture.valid > 0)
    kept = make_picture(picture.name, picture.shown, picture.may_be_bgr, mask)
    return replace(kept, colours_count=picture.colours_count)


def opacity(raster: Raster) -> Array | None:
    """The alpha band from 0 to 1, if there is one."""
    if raster.alpha is None:
        return None
    alpha = np.nan_to_num(raster.samples[..., raster.alpha].astype(np.float32))
    return alpha / (alpha.max() or 1.0)


def missing_samples(samples: Array, nodata: float | None) -> Array | None:
    """Which samples are `nodata` or not finite; None if none is."""
    missing = ~np.isfinite(samples) if samples.dtype.kind == "f" else None
    if nodata is not None:
        missing = samples == nodata if missing is None else missing | (samples == nodata)
    return missing if missing is not None and missing.any() else None


def _only_tone(values: Array, alpha: Array) -> float | None:
    """The grey level, from 0 to 1, if all opaque pixels have the same one, so that only the alpha shows anything."""
    if alpha.min() >= 0.5 or alpha.max() == 0:
        return None
    opaque = values[alpha >= 0.5]
    full = float(np.iinfo(values.dtype).max if values.dtype == np.uint8 else np.abs(values).max()) or 1.0
    return float(opaque[0]) / full if float(opaque.max()) - float(opaque.min()) <= ONE_TONE * full else None


def _filled(grey: Array, valid: Array) -> Array:
    """Replace invalid pixels by a smooth continuation of the valid ones, so that a mask's edge is no feature."""
    height, width = grey.shape
    size = (max(1, width // 4), max(1, height // 4))
    total = averaged(grey & valid, size).astype(np.float32)
    weight = averaged(valid, size).astype(np.float32) / 255
    mean = total.sum() / max(weight.sum(), 1e-6)
    fill = (cv2.GaussianBlur(total, (0, 0), 2) + 0.01 * mean) / (cv2.GaussianBlur(weight, (0, 0), 2) + 0.01)
    return np.where(valid > 0, grey, cv2.resize(cv2.convertScaleAbs(fill), (width, height)))
