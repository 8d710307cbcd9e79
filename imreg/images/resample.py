"""Resampling that knows its own matrix, so that points map back exactly."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine
from imreg.native.area_resize import area_resize, can_shrink
from imreg.native.bilinear_warp import bilinear_warp, can_warp

_MAX_SIDE = 32_000  # OpenCV's warps index pixels with 16 bits
SLIGHT = 0.72  # shrinking to this scale hardly aliases, and OpenCV's linear filter is far quicker than its area filter
MOST_SPACING = 1.4  # source pixels between a warp's samples; a finer source is averaged first, against aliasing
MOST_SUPERSAMPLING = 4
VALID = 250  # of 255; from this value on, all that went into a resampled mask's pixel was valid

Point = tuple[float, float]


class Spacing(NamedTuple):
    """How far apart a map puts neighbouring pixels: at most, at least, along x and along y."""

    widest: float
    narrowest: float
    across: float
    down: float


def spacing_of(matrix: Array, point: Point) -> Spacing:
    """The spacing around one point. It is worked out on plain numbers, since NumPy is slow on so few."""
    x, y = point
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    depth = (g * x + h * y + i) or 1e-12
    u = (a * x + b * y + c) / depth
    v = (d * x + e * y + f) / depth
    across = complex(a - u * g, d - v * g) / depth
    down = complex(b - u * h, e - v * h) / depth
    # A linear map is the sum of a similarity and a mirrored one. Their scales add up or cancel, by direction.
    direct = abs(across - 1j * down) / 2
    mirrored = abs(across + 1j * down) / 2
    if not math.isfinite(direct + mirrored):
        raise FloatingPointError("the map is not finite")
    return Spacing(direct + mirrored, abs(direct - mirrored), abs(across), abs(down))


def resized(image: Array, scale: float, method: int | None = None) -> tuple[Array, Array]:
    """The image at about `scale`, free of aliasing, and the matrix from its old coordinates to its new."""
    height, width = image.shape[:2]
    size = max(1, round(width * scale)), max(1, round(height * scale))
    if size == (width, height):
        return image, np.eye(3)
    factors = np.array([size[0] / width, size[1] / height])
    method = _interpolation_for(scale) if method is None else method
    result = averaged(image, size) if method == cv2.INTER_AREA else cv2.resize(image, size, interpolation=method)
    return result, affine(np.diag(factors), (factors - 1) / 2)


def averaged(image: Array, size: tuple[int, int]) -> Array:
    """The image at `size` (width, height), with each pixel the mean of its area."""
    is_halving = image.shape[:2] == (2 * size[1], 2 * size[0])  # for which OpenCV has a very quick path
    if can_shrink(image, size) and not is_halving:
        return area_resize(image, size)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def _interpolation_for(scale: float) -> int:
    if scale < SLIGHT:
        return cv2.INTER_AREA
    return cv2.INTER_LINEAR if scale < 1 else cv2.INTER_CUBIC


def valid_at(valid: Array | None, shape: tuple[int, ...]) -> Array | None:
    """The mask of an image that was resized to `shape`: 255 where all that went into a pixel was valid."""
    return None if valid is None else averaged(valid, (shape[1], shape[0]))


def interior(valid: Array, margin: int) -> Array:
    """The part of a byte mask in which a window that reaches `margin` pixels each way is wholly valid."""
    return cv2.erode(valid, np.ones((2 * margin + 1, 2 * margin + 1), np.uint8), borderValue=0)


def warped(
    image: Array, matrix: Array, size: tuple[int, int], anchor: Array | None = None, kernel: int = cv2.INTER_LINEAR
) -> Array:
    """Warp to `size` (width, height), averaging wherever the matrix shrinks. Edge pixels extend outwards.

    The amount of averaging suits the point `anchor` of the result, by default its centre.
    """
    inverse = np.linalg.inv(matrix)
    return sampler(image, inverse, size, None if anchor is None else (anchor[0], anchor[1]), kernel)(inverse)


def sampler(
    image: Array,
    inverse: Array,
    size: tuple[int, int],
    anchor: Point | None = None,
    kernel: int = cv2.INTER_LINEAR,
    tolerance: float = 0.0,
    may_blur: bool = False,
) -> Callable[[Array], Array]:
    """`warped` as a function of the inverse matrix, which may differ from `inverse` by `tolerance` output pixels.

    With `may_blur`, an image that is up to twice too fine gets a Gaussian blur in place of the slower exact average.
    """
    spacing = spacing_of(inverse, anchor or ((size[0] - 1) / 2, (size[1] - 1) / 2))
    excess = spacing.narrowest if spacing.narrowest > MOST_SPACING else 1.0
    to_source = None
    if excess > 1 or max(image.shape[:2]) > _MAX_SIDE or not image.flags.c_contiguous:
        image, to_source = _cropped(image, inverse, size, margin=(2 + tolerance) * spacing.widest + 4)
        if may_blur and 1 < excess <= 2 and max(image.shape[:2]) <= _MAX_SIDE:
            # This is the variance that averaging and then interpolating the smaller image would add.
            image = cv2.GaussianBlur(image, (5, 5), math.sqrt(excess**2 / 4 - 1 / 12))
        else:
            image, to_small = resized(image, min(1 / excess, _MAX_SIDE / max(image.shape[:2])))
            to_source = to_small @ to_source

    # What is left of the excess lies along one direction: sample more finely than the result, then average.
    across, down = (_supersampling(min(spacing.widest, 2**0.5 * own) / excess) for own in spacing[2:])

    def sample(inverse: Array) -> Array:
        if to_source is not None:
            inverse = to_source @ inverse
        if across == down == 1:
            return _resampled(image, inverse, size, kernel)
        factors = 1 / np.array([across, down])
        to_result = affine(np.diag(factors), (factors - 1) / 2)
        fine = _resampled(image, inverse @ to_result, (across * size[0], down * size[1]), kernel)
        return averaged(fine, size)

    return sample


def _supersampling(spacing: float) -> int:
    """The samples that a pixel needs along one axis. It is rounded up only from 0.7, since each costs a whole warp."""
    return min(max(int(spacing + 0.3), 1), MOST_SUPERSAMPLING)


def covered(valid: Array | None, shape: tuple[int, int], matrix: Array, size: tuple[int, int]) -> Array:
    """255 where the warp of an image of `shape` shows valid pixels, and 0 elsewhere."""
    outline = visible_outline(shape, np.linalg.inv(matrix), size)
    mask = filled(outline, size)
    if valid is not None:
        mask[warped(valid, matrix, size, outline.mean(axis=0) if len(outline) else None) < VALID] = 0
    return mask


def filled(outline: Array, size: tuple[int, int]) -> Array:
    """A mask of `size` with 255 in a convex polygon."""
    mask = np.zeros(size[::-1], np.uint8)
    if len(outline) >= 3:
        cv2.fillConvexPoly(mask, np.rint(outline * 2**4).astype(np.int32), 255, shift=4)
    return mask


def visible_outline(shape: tuple[int, ...], inverse: Array, size: tuple[int, int]) -> Array:
    """The convex polygon within a frame of `size` that `inverse` maps into an image of `shape`.

    Clipping by the image's four sides in homogeneous form also removes whatever lies beyond the horizon.
    """
    across, down, depth = inverse.tolist()
    right = [(shape[1] - 1) * scale - value for scale, value in zip(depth, across, strict=True)]
    bottom = [(shape[0] - 1) * scale - value for scale, value in zip(depth, down, strict=True)]
    polygon = _corners(size)
    for line in across, down, right, bottom:
        polygon = _clipped(polygon, *line)
    return np.array(polygon).reshape(-1, 2)


def _corners(size: tuple[int, int]) -> list[Point]:
    right, bottom = size[0] - 1.0, size[1] - 1.0
    return [(0.0, 0.0), (right, 0.0), (right, bottom), (0.0, bottom)]


def _clipped(polygon: list[Point], a: float, b: float, c: float) -> list[Point]:
    """The part of a convex polygon in which a x + b y + c is not negative, after Sutherland and Hodgman."""
    corners = [(x, y, a * x + b * y + c) for x, y in polygon]
    if all(height >= 0 for _, _, height in corners):
        return polygon
    kept = []
    for (last_x, last_y, last_height), (x, y, height) in pairwise(corners[-1:] + corners):
        if (last_height < 0 <= height) or (height < 0 <= last_height):
            share = last_height / (last_height - height)
            kept.append((last_x + (x - last_x) * share, last_y + (y - last_y) * share))
        if height >= 0:
            kept.append((x, y))
    return kept


def visible_area(shape: tuple[int, ...], inverse: Array, size: tuple[int, int]) -> float:
    """The area of `visible_outline`."""
    outline = visible_outline(shape, inverse, size)
    return cv2.contourArea(outline.astype(np.float32)) if len(outline) > 2 else 0.0


def sampled(image: Array, points: Array) -> Array:
    """Bilinear values at (rows, columns, 2) points; zero outside the image."""
    return remapped(image, points[..., 0], points[..., 1], cv2.BORDER_CONSTANT)


def remapped(image: Array, across: Array, down: Array, border: int = cv2.BORDER_REPLICATE) -> Array:
    """`cv2.remap`, for images and maps of any size: one that is too long goes in halves."""
    if max(across.shape) > _MAX_SIDE:
        axis = int(np.argmax(across.shape))
        halves = zip(np.array_split(across, 2, axis), np.array_split(down, 2, axis), strict=True)
        return np.concatenate([remapped(image, *half, border) for half in halves], axis)
    if max(image.shape[:2]) <= _MAX_SIDE:
        maps = (np.ascontiguousarray(values, np.float32) for values in (across, down))
        return cv2.remap(image, *maps, cv2.INTER_LINEAR, borderMode=border)
    if image.shape[0] > image.shape[1]:
        return remapped(np.ascontiguousarray(image.swapaxes(0, 1)), down, across, border)
    middle = image.shape[1] // 2
    values = remapped(image[:, : middle + 1], across, down, border)
    beyond = across >= middle
    values[beyond] = remapped(image[:, middle:], across - middle, down, border)[beyond]
    return values


def nearest(image: Array, matrix: Array, size: tuple[int, int]) -> Array:
    """Warp to `size` (width, height) by each pixel's nearest sample, of any dtype. Edge pixels extend outwards."""
    inverse = np.linalg.inv(matrix)
    columns = np.arange(size[0])
    rows = np.arange(size[1])[:, None]
    if np.array_equal(inverse[:, :2], np.eye(3, 2)):  # a shift needs no map of every pixel
        across, down = columns + inverse[0, 2], rows + inverse[1, 2]
    else:
        across, down, depth = (a * columns + (b * rows + c) for a, b, c in inverse)
        depth = np.where(np.abs(depth) < 1e-12, 1e-12, depth)
        across, down = across / depth, down / depth
    down, across = (
        np.rint(at.clip(0, side - 1)).astype(np.intp) for at, side in zip((down, across), image.shape, strict=False)
    )
    return image[down, across]


def _cropped(image: Array, inverse: Array, size: tuple[int, int], margin: float) -> tuple[Array, Array]:
    """The part of the image that a warp reads, so that its cost does not depend on the rest; and the matrix into it."""
    sources = (np.array([(x, y, 1.0) for x, y in _corners(size)]) @ inverse.T).tolist()
    if not all(depth > 0 for _, _, depth in sources):
        return image, np.eye(3)

    def span(axis: int, side: int) -> tuple[int, int]:
        places = [source[axis] / source[2] for source in sources]
        first, last = (int(min(max(place, 0), side - 1)) for place in (min(places) - margin, max(places) + margin))
        return first, last + 1

    left, right = span(0, image.shape[1])
    top, bottom = span(1, image.shape[0])
    return image[top:bottom, left:right], affine(1.0, (-left, -top))


def _resampled(image: Array, inverse: Array, size: tuple[int, int], kernel: int) -> Array:
    if kernel == cv2.INTER_LINEAR and can_warp(image) and not _stays_inside(image.shape, inverse, size):
        return bilinear_warp(image, inverse, size)
    options = {"flags": kernel | cv2.WARP_INVERSE_MAP, "borderMode": cv2.BORDER_REPLICATE}
    if inverse[2, 0] or inverse[2, 1]:
        return cv2.warpPerspective(image, inverse, size, **options)
    return cv2.warpAffine(image, inverse[:2] / inverse[2, 2], size, **options)


def _stays_inside(shape: tuple[int, ...], inverse: Array, size: tuple[int, int]) -> bool:
    """Whether a warp reads nothing beyond the image's edges. Only then is OpenCV's the quicker."""
    rows = inverse.tolist()
    for x, y in _corners(size):
        across, down, depth = (a * x + b * y + c for a, b, c in rows)
        if not (0 <= across <= depth * (shape[1] - 1) and 0 <= down <= depth * (shape[0] - 1)):
            return False
    return True


def dense_map(function: Callable[[Array], Array], left: int, top: int, width: int, height: int, step: int) -> Array:
    """(height, width, 2) float32: a smooth function of a window's pixels, interpolated from a lattice of this step."""
    xs, ys = (
        start + step * np.arange(-1, side // step + 2) + (step - 1) / 2
        for start, side in ((left, width), (top, height))
    )
    nodes = np.nan_to_num(function(np.stack(np.meshgrid(xs, ys), axis=-1)), nan=-1e6).clip(-1e6, 1e6).astype(np.float32)
    return cv2.resize(nodes, None, fx=step, fy=step)[step : step + height, step : step + width]
