"""Warping a user's image for output: every band at its own depth, and what is missing stays missing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import cv2
import numpy as np

from imreg.arrays import Array, Move, affine, corners_of, project, spread
from imreg.errors import InputError, require_choice
from imreg.files.rasters.raster import Raster
from imreg.images.picture import missing_samples
from imreg.images.resample import dense_map, nearest, resized, visible_outline, warped

Interpolation: TypeAlias = Literal["nearest", "linear", "cubic"]
Fill: TypeAlias = float | Sequence[float] | None

KERNELS = {"nearest": cv2.INTER_NEAREST, "linear": cv2.INTER_LINEAR, "cubic": cv2.INTER_CUBIC}
WHOLE_PIXELS = 0.05  # pixels; a map this near a shift by whole pixels is taken for one, so that no sample changes
_TILE = 2048  # pixels; bounds the memory of the intermediate images
_LATTICE = 800  # nodes along a side, at most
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
        dtype = raster.samples.dtype
        values = np.asarray((raster.nodata or 0) if self.fill is None else self.fill)
        if values.dtype.kind not in "buif" or values.shape not in ((), (1,), (raster.bands,)):
            raise InputError(f"fill must be a number, or one for each of the {raster.bands} bands, not {self.fill!r}")
        with np.errstate(all="ignore"):
            ground = values.astype(dtype)
        if dtype.kind != "f" and ((ground != values).any() or (raster.bits and ground.max() >> raster.bits)):
            depth = f"{raster.bits}-bit" if raster.bits else dtype
            raise InputError(f"the fill {self.fill!r} does not fit into {depth} pixels")
        return ground


PLAIN = Sampling()


def warp_raster(
    raster: Raster, matrix: Array, shape: tuple[int, int], sampling: Sampling = PLAIN, backward: Move | None = None
) -> tuple[Raster, Array]:
    """The raster in a frame of `shape`, and the boolean mask of where it lies.

    For a map that bends, `backward` takes the frame's points to the raster's, and the matrix is roughly its inverse.
    """
    source = raster.samples
    kernel = KERNELS[sampling.interpolation]
    samples = np.full(shape + source.shape[2:], sampling.ground(raster))
    inside = np.zeros(shape, bool)
    step = 2 if raster.is_mosaic else 1  # each colour of a mosaic is a plane of its own
    for down, across in np.ndindex(step, step):
        plane = np.s_[down::step, across::step]
        to_whole = affine(float(step), (across, down))
        if source[plane].size and inside[plane].size:
            between = np.linalg.inv(to_whole) @ matrix @ to_whole
            own = None if backward is None else partial(_in_plane, backward, to_whole)
            part = replace(raster, samples=source[plane])
            _warp_into(samples[plane], inside[plane], part, between, own, kernel)
    if raster.is_bilevel:
        samples = (samples > 127) * np.uint8(255)
    if raster.bits is not None:  # a cubic overshoots
        np.minimum(samples, 2**raster.bits - 1, out=samples)
    mask = raster.mask
    if mask is not None:
        mask = warp_raster(Raster(mask.view(np.uint8)), matrix, shape, Sampling("nearest"), backward)[0].samples > 0
    return replace(raster, samples=samples, mask=mask), inside


def source_points(inverse: Array, backward: Move | None, window: tuple[int, int, int, int], side: int) -> Array:
    """(h, w, 2) the source's place for each pixel of a window (left, top, w, h); -1 beyond the horizon.

    `backward` is costly and smooth, so its difference from `inverse` is interpolated from a lattice. The lattice's step
    grows with `side`, the longer side of the whole output.
    """
    left, top, width, height = window
    pixels = np.dstack(np.meshgrid(np.arange(left, left + width), np.arange(top, top + height))).astype(np.float64)
    places = cv2.perspectiveTransform(pixels, inverse)
    if backward is not None:

        def added(nodes: Array) -> Array:
            points = nodes.reshape(-1, 2)
            return (backward(points) - project(inverse, points)).reshape(nodes.shape)

        places += dense_map(added, *window, step=max(side // (2 * _LATTICE), 1) * 2 + 1)
    places[pixels @ inverse[2, :2] + inverse[2, 2] <= 0] = -1
    return places


class _Tile(NamedTuple):
    """The part of the source that a tile reads, the mask of the pixels it covers, and a function to resample bands."""

    part: tuple[slice, slice]
    shown: Array
    moved: Callable[[Array, int], Array]


def _warp_into(result: Array, inside: Array, raster: Raster, matrix: Array, backward: Move | None, kernel: int) -> None:
    corners = corners_of(raster.samples.shape)
    moves = project(matrix, corners) - corners
    if backward is None and np.abs(moves - np.rint(moves[0])).max() < WHOLE_PIXELS:
        matrix = affine(1.0, np.rint(moves[0]))
        kernel = cv2.INTER_NEAREST
    result, source = np.atleast_3d(result), np.atleast_3d(raster.samples)
    for top in range(0, inside.shape[0], _TILE):
        for left in range(0, inside.shape[1], _TILE):
            window = np.s_[top : top + _TILE, left : left + _TILE]
            height, width = inside[window].shape
            if backward is None:
                tile = _flat_tile(source, affine(1.0, (-left, -top)) @ matrix, (width, height))
            else:
                places = source_points(np.linalg.inv(matrix), backward, (left, top, width, height), max(inside.shape))
                tile = _bent_tile(source, places)
            if tile is None:
                continue
            inside[window] = tile.shown
            hidden = None if raster.mask is None else ~raster.mask[tile.part][..., None]
            for first in range(0, source.shape[2], 4):  # OpenCV's resampling takes four bands at most
                values = _interpolated(
                    source[tile.part][..., first : first + 4], hidden, tile.moved, raster.nodata, kernel
                )
                np.copyto(result[window][..., first : first + 4], values, casting="unsafe", where=tile.shown[..., None])


def _flat_tile(source: Array, matrix: Array, size: tuple[int, int]) -> _Tile | None:
    # Half a pixel's margin, since the outer pixels reach that far beyond their centres.
    shape = (source.shape[0], source.shape[1])
    inverse = affine(1.0, (0.5, 0.5)) @ np.linalg.inv(matrix)
    outline = visible_outline((shape[0] + 1, shape[1] + 1), inverse, size)
    if len(outline) < 3:
        return None
    part, to_part = _part(np.linalg.inv(matrix), outline)
    matrix = matrix @ np.linalg.inv(to_part)

    def moved(values: Array, kernel: int) -> Array:
        if kernel == cv2.INTER_NEAREST:
            return nearest(values, matrix, size)
        return np.atleast_3d(warped(np.ascontiguousarray(values), matrix, size, outline.mean(axis=0), kernel))

    return _Tile(part, _inside(inverse, shape, size), moved)


def _bent_tile(source: Array, places: Array) -> _Tile | None:
    shown = ((places >= -0.5) & (places <= np.array(source.shape[1::-1]) - 0.5)).all(axis=2)
    if not shown.any():
        return None
    read = places[shown]
    low, high = read.min(axis=0), read.max(axis=0)
    area = cv2.contourArea(cv2.convexHull(read[spread(len(read), 5000)].astype(np.float32)))
    shrink = (len(read) / area) ** 0.5 if area > 2 * len(read) else 1.0  # so that it does not alias
    left, top = np.maximum(low - 4 / shrink, 0).astype(int)
    right, bottom = (high + 4 / shrink + 1).astype(int)
    part = np.s_[top:bottom, left:right]
    places = (places - (left, top)).clip(0, np.array(source[part].shape[1::-1]) - 1)

    def moved(values: Array, kernel: int) -> Array:
        if kernel == cv2.INTER_NEAREST:
            return values[tuple(np.rint(places[..., axis]).astype(np.intp) for axis in (1, 0))]
        small, to_small = resized(np.ascontiguousarray(values), shrink)
        at = (places * to_small.diagonal()[:2] + to_small[:2, 2]).astype(np.float32)
        return np.atleast_3d(cv2.remap(small, at, None, kernel, borderMode=cv2.BORDER_REPLICATE))

    return _Tile(part, shown, moved)


def _in_plane(backward: Move, to_whole: Array, points: Array) -> Array:
    return project(np.linalg.inv(to_whole), backward(project(to_whole, points)))


def _part(inverse: Array, outline: Array) -> tuple[tuple[slice, slice], Array]:
    """What a tile reads of the source, with room to average over, and the matrix into it."""
    read = project(inverse, outline)
    margin = 8 + 4 * np.ptp(read, axis=0).max() / max(np.ptp(outline, axis=0).max(), 1)
    left, top = np.maximum(read.min(axis=0) - margin, 0).astype(int)
    right, bottom = (read.max(axis=0) + margin + 1).astype(int)
    return np.s_[top:bottom, left:right], affine(1.0, (-left, -top))


def _interpolated(
    bands: Array, hidden: Array | None, moved: Callable[[Array, int], Array], nodata: float | None, kernel: int
) -> Array:
    """Resample (h, w, bands). A pixel is missing if its nearest sample is, and is otherwise made from valid samples."""
    if kernel == cv2.INTER_NEAREST:
        return moved(bands, kernel)
    missing = missing_samples(bands, nodata)
    if hidden is not None:
        missing = hidden | (np.zeros(bands.shape, bool) if missing is None else missing)
    if missing is None:
        return in_range(moved(bands if bands.dtype in _NATIVE_TYPES else bands.astype(np.float64), kernel), bands.dtype)
    closest = moved(bands, cv2.INTER_NEAREST)
    weight = moved((~missing).astype(np.float64), cv2.INTER_LINEAR)
    total = moved(np.where(missing, 0, bands.astype(np.float64)), cv2.INTER_LINEAR)
    mean = cv2.divide(total, weight).reshape(weight.shape)
    if kernel != cv2.INTER_LINEAR:  # the cubic kernel is used wherever its support holds no missing sample
        sharper = moved(np.where(missing, np.nan, bands.astype(np.float64)), kernel)
        mean = np.where(np.isfinite(sharper), sharper, mean)
    is_missing = (weight < 1e-6) | (moved(missing.view(np.uint8), cv2.INTER_NEAREST) > 0)
    return np.where(is_missing, closest, in_range(mean, bands.dtype))


def in_range(values: Array, dtype: np.dtype) -> Array:
    """The values rounded and clipped to fit an integer `dtype`, since cubic interpolation overshoots."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.rint(values).clip(low, high if high < 2**53 else np.nextafter(float(high), 0))


def _inside(inverse: Array, shape: tuple[int, int], size: tuple[int, int]) -> Array:
    """Which pixels of a frame of `size` map, through `inverse`, to within 0 to width and 0 to height."""
    across, down, depth = inverse
    columns = np.arange(size[0], dtype=np.float32)
    rows = np.arange(size[1], dtype=np.float32)[:, None]
    inside = np.ones(size[::-1], bool)
    for a, b, c in across, down, shape[1] * depth - across, shape[0] * depth - down:
        inside &= a * columns >= -(b * rows + c)
    return inside
