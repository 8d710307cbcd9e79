"""Warping a user's image for output: every band at its own depth, and what is missing stays missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import cv2
import numpy as np

from imreg._arrays import Array, affine, corners_of, project
from imreg._errors import InputError, require_choice
from imreg.files._raster import Raster
from imreg.images._picture import missing_samples
from imreg.images._resample import nearest, visible_outline, warped

Interpolation: TypeAlias = Literal["nearest", "linear", "cubic"] | str
Fill: TypeAlias = float | Sequence[float] | None

KERNELS = {"nearest": cv2.INTER_NEAREST, "linear": cv2.INTER_LINEAR, "cubic": cv2.INTER_CUBIC}
WHOLE_PIXELS = 0.05  # pixels; a map this near a shift by whole pixels is taken for one, so that no sample changes
_TILE = 2048  # pixels; bounds the memory of the intermediate images
_NATIVE_TYPES = np.uint8, np.uint16, np.int16, np.float32, np.float64


@dataclass(frozen=True)
class Sampling:
    """How an output's pixels are made. `fill` is for those outside the image: one value, or one for each band."""

    interpolation: str = "linear"
    fill: Fill = None

    def __post_init__(self) -> None:
        require_choice("interpolation", self.interpolation, KERNELS)

    def ground(self, raster: Raster) -> Array:
        """`fill` in the raster's own type; by default its nodata, or zero."""
        dtype, values = raster.samples.dtype, np.asarray((raster.nodata or 0) if self.fill is None else self.fill)
        if values.dtype.kind not in "buif" or values.shape not in ((), (1,), (raster.bands,)):
            raise InputError(f"fill must be a number, or one for each of the {raster.bands} bands, not {self.fill!r}")
        with np.errstate(all="ignore"):
            ground = values.astype(dtype)
        if dtype.kind != "f" and (ground != values).any():
            raise InputError(f"the fill {self.fill!r} does not fit into {dtype} pixels")
        return ground


PLAIN = Sampling()


def warp_raster(
    raster: Raster, matrix: Array, shape: tuple[int, int], sampling: Sampling = PLAIN
) -> tuple[Raster, Array]:
    """The raster in a frame of `shape`, and the boolean mask of where it lies."""
    source, kernel = raster.samples, KERNELS[sampling.interpolation]
    samples, inside = np.full(shape + source.shape[2:], sampling.ground(raster)), np.zeros(shape, bool)
    step = 2 if raster.is_mosaic else 1  # each colour of a mosaic is a plane of its own
    for down, across in np.ndindex(step, step):
        plane, to_whole = np.s_[down::step, across::step], affine(float(step), (across, down))
        if source[plane].size and inside[plane].size:
            between = np.linalg.inv(to_whole) @ matrix @ to_whole
            _warp_into(samples[plane], inside[plane], source[plane], between, raster.nodata, kernel)
    if raster.is_bilevel:
        samples = (samples > 127) * np.uint8(255)
    return replace(raster, samples=samples), inside


def _warp_into(result: Array, inside: Array, source: Array, matrix: Array, nodata: float | None, kernel: int) -> None:
    shape, corners = (source.shape[0], source.shape[1]), corners_of(source.shape)
    moves = project(matrix, corners) - corners
    is_exact = np.abs(moves - np.rint(moves[0])).max() < WHOLE_PIXELS
    matrix = affine(1.0, np.rint(moves[0])) if is_exact else matrix
    result, source = np.atleast_3d(result), np.atleast_3d(source)
    for top in range(0, inside.shape[0], _TILE):
        for left in range(0, inside.shape[1], _TILE):
            window = np.s_[top : top + _TILE, left : left + _TILE]
            to_tile, (height, width) = affine(1.0, (-left, -top)) @ matrix, inside[window].shape
            # Half a pixel's margin, since the outer pixels reach that far beyond their centres.
            inverse = affine(1.0, (0.5, 0.5)) @ np.linalg.inv(to_tile)
            outline = visible_outline((shape[0] + 1, shape[1] + 1), inverse, (width, height))
            if len(outline) < 3:
                continue
            shown = inside[window] = _inside(inverse, shape, (width, height))
            part, to_part = _part(source, np.linalg.inv(to_tile), outline)
            to_tile = to_tile @ np.linalg.inv(to_part)
            for first in range(0, source.shape[2], 4):  # OpenCV's resampling takes four bands at most
                bands = part[..., first : first + 4]
                if is_exact or kernel == cv2.INTER_NEAREST:
                    tile = nearest(bands, to_tile, (width, height))
                else:
                    tile = _interpolated(bands, to_tile, (width, height), outline.mean(axis=0), nodata, kernel)
                np.copyto(result[window][..., first : first + 4], tile, casting="unsafe", where=shown[..., None])


def _part(source: Array, inverse: Array, outline: Array) -> tuple[Array, Array]:
    """What a tile reads of the source, with room to average over, and the matrix into it."""
    read = project(inverse, outline)
    margin = 8 + 4 * np.ptp(read, axis=0).max() / max(np.ptp(outline, axis=0).max(), 1)
    left, top = np.maximum(read.min(axis=0) - margin, 0).astype(int)
    right, bottom = (read.max(axis=0) + margin + 1).astype(int)
    return source[top:bottom, left:right], affine(1.0, (-left, -top))


def _interpolated(
    bands: Array, matrix: Array, size: tuple[int, int], anchor: Array, nodata: float | None, kernel: int
) -> Array:
    """(h, w, bands). A pixel is missing if the nearest sample is, and otherwise a mean of those that are not."""

    def moved(values: Array, kernel: int = cv2.INTER_LINEAR) -> Array:
        return np.atleast_3d(warped(np.ascontiguousarray(values), matrix, size, anchor, kernel))

    missing = missing_samples(bands, nodata)
    if missing is None:
        return _in_range(
            moved(bands if bands.dtype in _NATIVE_TYPES else bands.astype(np.float64), kernel), bands.dtype
        )
    closest = nearest(bands, matrix, size)
    weight = moved((~missing).astype(np.float64))
    mean = cv2.divide(moved(np.where(missing, 0, bands.astype(np.float64))), weight).reshape(weight.shape)
    if kernel != cv2.INTER_LINEAR:  # wherever its wider reach meets no missing sample
        sharper = moved(np.where(missing, np.nan, bands.astype(np.float64)), kernel)
        mean = np.where(np.isfinite(sharper), sharper, mean)
    is_missing = (weight < 1e-6) | np.bool_(False if (gaps := missing_samples(closest, nodata)) is None else gaps)
    return np.where(is_missing, closest, _in_range(mean, bands.dtype))


def _in_range(values: Array, dtype: np.dtype) -> Array:
    """Values that survive a cast to `dtype`. A cubic overshoots."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.rint(values).clip(low, high if high < 2**53 else np.nextafter(float(high), 0))


def _inside(inverse: Array, shape: tuple[int, int], size: tuple[int, int]) -> Array:
    """Which pixels of a frame of `size` map, through `inverse`, to within 0 to width and 0 to height."""
    across, down, depth = inverse
    columns, rows = np.arange(size[0], dtype=np.float32), np.arange(size[1], dtype=np.float32)[:, None]
    inside = np.ones(size[::-1], bool)
    for a, b, c in across, down, shape[1] * depth - across, shape[0] * depth - down:
        inside &= a * columns >= -(b * rows + c)
    return inside
