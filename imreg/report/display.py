"""Pictures as a screen shows them."""

import numpy as np

from imreg.arrays import Array, affine
from imreg.images.picture import Picture
from imreg.images.resample import resized

INVALID = 190  # the grey of pixels that are masked or missing


def displayed(picture: Picture, scale: float, box: Array | None = None) -> tuple[Array, Array]:
    """8-bit RGB at `scale`, and the matrix into it; all of the picture, or the part within `box`."""
    is_colour = picture.shown.samples.dtype == np.uint8 and picture.shown.colour == "rgb" and picture.cover is None
    part = part_in(picture.shown.samples[..., :3] if is_colour else picture.grey, box)
    small, matrix = resized(np.ascontiguousarray(part), scale)
    rgb = small.copy() if is_colour else np.dstack([small] * 3)
    if picture.valid is not None:
        rgb[resized(part_in(picture.valid, box), scale)[0] < 128] = INVALID
    return rgb, matrix if box is None else matrix @ affine(1.0, -box[0])


def part_in(image: Array, box: Array | None) -> Array:
    """Crop an image to a box, which is (2, 2) integers: the x, y of its first pixel and of the one beyond its last."""
    return image if box is None else image[box[0, 1] : box[1, 1], box[0, 0] : box[1, 0]]


def box_around(points: Array, margin: float, shape: tuple[int, ...]) -> Array:
    """The points' bounding box with a margin, clipped to an image of `shape`, so it may be empty."""
    ends = np.nan_to_num([points.min(axis=0) - margin, points.max(axis=0) + margin + 1])
    return np.rint(ends.clip(0, shape[1::-1])).astype(int)
