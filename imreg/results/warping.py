"""Moving images by an alignment: onto the scene, a larger canvas, or a part of it."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from imreg.arrays import Array, affine, corners_of
from imreg.errors import InputError, require_choice
from imreg.files.rasters.encode import encode, in_colours_of
from imreg.files.rasters.raster import MAX_MEGAPIXELS, Raster, as_shown
from imreg.images.labels import for_resampling
from imreg.images.picture import missing_samples, opacity
from imreg.images.warp import PLAIN, WHOLE_PIXELS, Sampling, source_points, warp_raster
from imreg.results.alignment import Alignment

CanvasName: TypeAlias = Literal["scene", "union"]
CANVASES = "scene", "union"
OPAQUE = 0.5  # a pixel counts from this opacity, or this weight in a mask
UNION_GROWTH = 2  # a union may have this many times the scene's pixels, even if that is past the usual limit
_STRIP = 1 << 20  # pixels whose positions are worked out at a time


class Warped(tuple[Array, Array]):
    """The image and the mask of its valid pixels. `offset` is the (x, y) at which the scene's first pixel lies."""

    offset: tuple[int, int] = (0, 0)


class Window(NamedTuple):
    """The part of the scene's plane that an output shows. It may reach beyond the scene."""

    left: int
    top: int
    width: int
    height: int


def window_for(alignments: list[Alignment], canvas: str) -> Window:
    """The scene's own window or, for "union", the smallest that holds the scene and every warped template."""
    require_choice("canvas", canvas, CANVASES)
    shape = alignments[0].image_extents[1].shape
    if canvas == "scene":
        return Window(0, 0, shape[1], shape[0])
    if any(map(_crosses_the_horizon, alignments)):
        raise InputError("the image reaches beyond the scene's horizon, so no canvas can hold all of it")
    points = np.vstack([corners_of(shape), *(alignment.border for alignment in alignments)])
    low = np.floor(points.min(axis=0) + WHOLE_PIXELS)
    high = np.ceil(points.max(axis=0) - WHOLE_PIXELS)
    width, height = (int(side) for side in high - low + 1)
    if width * height > max(MAX_MEGAPIXELS * 1e6, UNION_GROWTH * shape[0] * shape[1]):
        raise InputError(
            f"the union would be {width} x {height} pixels, past the limit of {MAX_MEGAPIXELS:g} megapixels"
        )
    return Window(int(low[0]), int(low[1]), width, height)


def _crosses_the_horizon(alignment: Alignment) -> bool:
    depths = alignment.template_corners @ alignment.matrix[2, :2] + alignment.matrix[2, 2]
    return bool((depths <= 0).any())


def onto(alignment: Alignment, window: Window | None) -> Alignment:
    """The alignment onto a window of the scene, in place of the whole scene."""
    if window is None:
        return alignment
    return alignment.followed_by(affine(1.0, (-window.left, -window.top)), alignment.image_extents[1].window(*window))


def check_fits(name: str, shape: tuple[int, ...], alignment: Alignment) -> None:
    """Refuse an image of another size than the one that the alignment was found for."""
    own, other = (extent.shape for extent in alignment.image_extents)
    if shape[:2] == own:
        return
    message = f"{name}: it is {shape[1]} x {shape[0]} pixels, and the result is for {own[1]} x {own[0]}"
    if shape[:2] == other:
        message += "; it has the size of the other image, so the direction may be wrong"
    raise InputError(message)


def moved(raster: Raster, alignment: Alignment, sampling: Sampling = PLAIN) -> tuple[Raster, Array]:
    """The raster with the scene's extent and grid, and where it lies."""
    scene = alignment.image_extents[1]
    result, inside = warp_raster(raster, alignment.matrix, scene.shape, sampling, alignment.bent_backward)
    return replace(result, grid=scene.grid.for_rows_of(raster.grid, alignment.mirrored)), inside


def moved_mask(mask: Array, alignment: Alignment, sampling: Sampling) -> Array:
    """Where `moved` reads only pixels of a boolean mask."""
    plain = Sampling("nearest") if sampling.interpolation == "nearest" else PLAIN
    return moved(Raster(mask * np.uint8(255)), alignment, plain)[0].samples == 255


def moved_file(
    raster: Raster, copies: list[Alignment], sampling: Sampling, path: Path
) -> tuple[bytes, tuple[str, ...]]:
    """The warped raster encoded in the format that `path` names, with its metadata, and any warnings.

    Where copies overlap, the first lies on top.
    """
    source, sampling, warnings = for_resampling(in_colours_of(raster, path), sampling)
    layers = (moved(source, copy, sampling) for copy in reversed(copies))
    whole = next(layers)[0]
    for layer, shown in layers:
        if (alpha := opacity(as_shown(layer))) is not None:
            shown &= alpha >= OPAQUE
        if (missing := missing_samples(layer.samples, layer.nodata)) is not None:
            shown &= ~missing.reshape(*shown.shape, -1).all(axis=2)
        if whole.mask is not None and layer.mask is not None:
            shown &= layer.mask
            whole.mask[shown] = True
        whole.samples[shown] = layer.samples[shown]
    return encode(whole, path), warnings


def flow_of(alignment: Alignment) -> Array:
    """Each scene pixel's place in the template; -1 beyond the horizon, where it has none."""
    height, width = alignment.image_extents[1].shape
    flow = np.empty((height, width, 2), np.float32)
    rows = max(1, _STRIP // width)
    for top in range(0, height, rows):
        window = 0, top, width, min(rows, height - top)
        flow[top : top + rows] = source_points(
            np.linalg.inv(alignment.matrix), alignment.bent_backward, window, max(height, width)
        )
    return flow
