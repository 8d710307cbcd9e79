"""Resampling that knows its own matrix, so that points map back exactly."""

from collections.abc import Callable

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, jacobians, lengths, project

_MAX_SIDE = 32_000  # OpenCV's warps index pixels with 16 bits
SLIGHT = 0.72  # shrinking to this scale hardly aliases, and OpenCV's linear filter is far quicker than its area filter


def resized(image: Array, scale: float, method: int | None = None) -> tuple[Array, Array]:
    """The image at about `scale`, free of aliasing, and the matrix from its old coordinates to its new."""
    height, width = image.shape[:2]
    size = max(1, round(width * scale)), max(1, round(height * scale))
    if size == (width, height):
        return image, np.eye(3)
    factors = np.array([size[0] / width, size[1] / height])
    result = cv2.resize(image, size, interpolation=_interpolation_for(scale) if method is None else method)
    return result, affine(np.diag(factors), (factors - 1) / 2)


def _interpolation_for(scale: float) -> int:
    if scale < SLIGHT:
        return cv2.INTER_AREA
    return cv2.INTER_LINEAR if scale < 1 else cv2.INTER_CUBIC


def valid_at(valid: Array | None, shape: tuple[int, ...]) -> Array | None:
    """The mask of an image that was resized to `shape`: 255 where all that went into a pixel was valid."""
    return None if valid is None else cv2.resize(valid, shape[1::-1], interpolation=cv2.INTER_AREA)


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
    return sampler(image, inverse, size, anchor, kernel)(inverse)


def sampler(
    image: Array,
    inverse: Array,
    size: tuple[int, int],
    anchor: Array | None = None,
    kernel: int = cv2.INTER_LINEAR,
    tolerance: float = 0.0,
) -> Callable[[Array], Array]:
    """`warped` as a function of the inverse matrix, which may differ from `inverse` by `tolerance` output pixels."""
    centre = (np.array([size], dtype=float) - 1) / 2 if anchor is None else anchor[None]
    steps = jacobians(inverse, centre)[0]
    widest, narrowest = np.linalg.svd(steps, compute_uv=False)
    shrink, to_source = 1 / narrowest if narrowest > 1.4 else 1.0, np.eye(3)
    if shrink < 1 or max(image.shape[:2]) > _MAX_SIDE or not image.flags.c_contiguous:
        image, to_crop = _cropped(image, inverse, size, margin=(2 + tolerance) * widest + 4)
        image, to_small = resized(image, min(shrink, _MAX_SIDE / max(image.shape[:2])))
        to_source = to_small @ to_crop
    # What is left of the shrinking lies along one direction: sample more finely than the result, then average.
    samples = (np.minimum(widest, 2**0.5 * lengths(steps.T)) * shrink + 0.3).clip(1, 4).astype(int)
    to_result, (width, height) = affine(np.diag(1 / samples), (1 / samples - 1) / 2), (samples * size).tolist()

    def sample(inverse: Array) -> Array:
        fine = _pulled(image, to_source @ inverse @ to_result, (width, height), kernel)
        return fine if (width, height) == size else cv2.resize(fine, size, interpolation=cv2.INTER_AREA)

    return sample


def covered(valid: Array | None, shape: tuple[int, int], matrix: Array, size: tuple[int, int]) -> Array:
    """255 where the warp of an image of `shape` shows valid pixels, and 0 elsewhere."""
    inverse = np.linalg.inv(matrix)
    mask = np.zeros(size[::-1], np.uint8)
    outline = visible_outline(shape, inverse, size)
    if len(outline) >= 3:
        cv2.fillConvexPoly(mask, np.rint(outline * 16).astype(np.int32), 255, shift=4)
    if valid is not None:
        mask[warped(valid, matrix, size, outline.mean(axis=0) if len(outline) else None) < 250] = 0
    return mask


def visible_outline(shape: tuple[int, ...], inverse: Array, size: tuple[int, int]) -> Array:
    """The convex polygon within a frame of `size` that `inverse` maps into an image of `shape`.

    Clipping by the image's four sides in homogeneous form also removes whatever lies beyond the horizon.
    """
    across, down, depth = inverse
    polygon = corners_of(size[::-1])
    sides = np.array([across, down, (shape[1] - 1) * depth - across, (shape[0] - 1) * depth - down])
    for side in sides[~(polygon @ sides[:, :2].T + sides[:, 2] >= 0).all(axis=0)]:
        heights = (polygon @ side[:2] + side[2]).tolist()
        kept = []
        for index, height in enumerate(heights):
            before = heights[index - 1]
            if (before < 0) != (height < 0):
                kept.append(polygon[index - 1] + (polygon[index] - polygon[index - 1]) * before / (before - height))
            if height >= 0:
                kept.append(polygon[index])
        polygon = np.array(kept).reshape(-1, 2)
    return polygon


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
    values, beyond = remapped(image[:, : middle + 1], across, down, border), across >= middle
    values[beyond] = remapped(image[:, middle:], across - middle, down, border)[beyond]
    return values


def nearest(image: Array, matrix: Array, size: tuple[int, int]) -> Array:
    """Warp to `size` (width, height) by each pixel's nearest sample, of any dtype. Edge pixels extend outwards."""
    inverse, columns, rows = np.linalg.inv(matrix), np.arange(size[0]), np.arange(size[1])[:, None]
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
    frame = corners_of(size[::-1])
    if (frame @ inverse[2, :2] + inverse[2, 2] <= 0).any():
        return image, np.eye(3)
    sources, last = project(inverse, frame), np.array(image.shape[1::-1]) - 1
    left, top = np.clip(sources.min(axis=0) - margin, 0, last).astype(int)
    right, bottom = np.clip(sources.max(axis=0) + margin, 0, last).astype(int) + 1
    return image[top:bottom, left:right], affine(1.0, (-left, -top))


def _pulled(image: Array, inverse: Array, size: tuple[int, int], kernel: int) -> Array:
    options = {"flags": kernel | cv2.WARP_INVERSE_MAP, "borderMode": cv2.BORDER_REPLICATE}
    if inverse[2, :2].any():
        return cv2.warpPerspective(image, inverse, size, **options)
    return cv2.warpAffine(image, inverse[:2] / inverse[2, 2], size, **options)


def dense_map(function: Callable[[Array], Array], left: int, top: int, width: int, height: int, step: int) -> Array:
    """(height, width, 2) float32: a smooth function of a window's pixels, interpolated from a lattice of this step."""
    xs, ys = (
        start + step * np.arange(-1, side // step + 2) + (step - 1) / 2
        for start, side in ((left, width), (top, height))
    )
    nodes = np.nan_to_num(function(np.stack(np.meshgrid(xs, ys), axis=-1)), nan=-1e6).clip(-1e6, 1e6).astype(np.float32)
    return cv2.resize(nodes, None, fx=step, fy=step)[step : step + height, step : step + width]
