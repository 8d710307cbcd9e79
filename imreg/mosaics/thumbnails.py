"""Small copies of a mosaic's images, and their overlaps. Gains, shading and seams are all worked out on these."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.files.rasters.raster import Raster
from imreg.images.picture import make_picture
from imreg.images.resample import dense_map, sampled
from imreg.mosaics.layout import Layout
from imreg.mosaics.tiles import Tile

# A thumbnail has up to AREA pixels. With many images they share ALL_SAMPLES values, down to LEAST_AREA pixels each.
AREA, ALL_SAMPLES, LEAST_AREA = 220**2, 20e6, 40**2
FREE, FIXED = 1.0, 0.01  # the standing of a pixel that shows the scene, and of one that is fixed in the frame
CLEARANCE = 3.0  # a pixel's depth is at most this many times its distance from anything fixed


@dataclass(frozen=True, eq=False)
class Image:
    """A tile as it is rendered, and its validity mask, which is None if all pixels are valid."""

    raster: Raster
    valid: Array | None

    @classmethod
    def of(cls, raster: Raster, tile: Tile) -> "Image":
        tile.check_mask(raster.extent.shape)
        has_holes = raster.alpha is not None or raster.nodata is not None or raster.mask is not None
        if has_holes or raster.samples.dtype.kind == "f":
            return cls(raster, make_picture(tile.name, raster, mask=tile.mask).valid)
        return cls(raster, None if tile.mask is None else tile.mask * np.uint8(255))

    @cached_property
    def inner(self) -> Array:
        """The mask of the pixels whose cubic kernel meets only valid ones."""
        return cv2.erode(self.valid, np.ones((5, 5), np.uint8))

    @property
    def bands(self) -> Array:
        """(h, w, bands)."""
        return np.atleast_3d(self.raster.samples)


@dataclass(eq=False)
class Thumbnail:
    """(h, w, bands) `values` without any alpha, their 0-or-1 validity mask, and the `scales` along x and y.

    Attributes:
        standing: a factor on each pixel's depth; None if nothing is fixed in the frame.
        is_burnt: the pixels that were clipped to white; None if that is not to count.
        is_poor: those, and the pixels that other images outvote. Another image is to show them if it can.
    """

    values: Array
    valid: Array
    scales: Array
    standing: Array | None = None
    is_burnt: Array | None = None
    is_poor: Array | None = None

    @classmethod
    def of(cls, image: Image, count: int) -> "Thumbnail":
        """The thumbnail of an image. `count` is the number of images, which share ALL_SAMPLES."""
        height, width, bands = image.bands.shape
        scale = min((np.clip(ALL_SAMPLES / (count * bands), LEAST_AREA, AREA) / (height * width)) ** 0.5, 1.0)
        size = max(round(scale * width), 1), max(round(scale * height), 1)

        def small(band: Array) -> Array:
            values = band.astype(np.float32)
            if band.dtype.kind == "f":
                values = np.nan_to_num(values, copy=False, posinf=0, neginf=0)
            return cv2.resize(values, size, interpolation=cv2.INTER_AREA)

        values = np.dstack([small(image.bands[..., band]) for band in range(bands) if band != image.raster.alpha])
        valid = np.ones(size[::-1], np.uint8) if image.valid is None else (small(image.valid) > 254.9).view(np.uint8)
        return cls(values * valid[..., None], valid, np.divide(size, (width, height)))

    def to_small(self, points: Array) -> Array:
        return (points + 0.5) * self.scales - 0.5

    def to_full(self, points: Array) -> Array:
        return (points + 0.5) / self.scales - 0.5

    @cached_property
    def depth(self) -> Array:
        """Each pixel's distance from the border or a hole. Of two images, the deeper has the better claim to it."""
        depth = cv2.distanceTransform(np.pad(self.valid, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]
        if self.standing is None:
            return depth
        clearance = cv2.distanceTransform(self.is_free.view(np.uint8), cv2.DIST_L2, 3)
        return np.where(self.is_free, np.minimum(depth, CLEARANCE * clearance), depth * self.standing)

    @property
    def is_free(self) -> Array:
        return np.ones(self.valid.shape, bool) if self.standing is None else self.standing == FREE


class Overlap:
    """The overlap of two thumbnails, as a `window` of the `own` one and those pixels' `places` in the `other`."""

    def __init__(self, layout: Layout, thumbnails: dict[int, Thumbnail], image: int, neighbour: int):
        own, other = thumbnails[image], thumbnails[neighbour]
        self.own, self.other = own, other

        def in_other(points: Array) -> Array:
            return other.to_small(layout.between(own.to_full(points), image, neighbour))

        rows, columns = own.valid.shape
        places = dense_map(in_other, 0, 0, columns, rows, step=8)
        is_shared = (sampled(other.valid * np.float32(1), places) > 0.99) & (own.valid > 0)
        left, top, width, height = cv2.boundingRect(is_shared.view(np.uint8))
        self.window = np.s_[top : top + max(height, 1), left : left + max(width, 1)]
        self.places, self.is_shared = places[self.window], is_shared[self.window]

    @cached_property
    def is_free(self) -> Array:
        """The shared pixels at which both images show the scene, and nothing that is fixed in the frame."""
        return self.is_shared & self.own.is_free[self.window] & (self.seen(self.other.is_free * np.float32(1)) > 0.99)

    def seen(self, image: Array) -> Array:
        """Resample an image that has the other thumbnail's size into the window."""
        return sampled(image, self.places) if image.ndim == 2 else resampled(image, self.places, cv2.INTER_LINEAR)


def resampled(image: Array, places: Array, kernel: int) -> Array:
    """The image remapped to (h, w, bands), in groups of four bands since OpenCV takes no more."""
    bands = np.atleast_3d(image)
    groups = (np.ascontiguousarray(bands[..., start : start + 4]) for start in range(0, bands.shape[2], 4))
    parts = [cv2.remap(group, places, None, kernel, borderMode=cv2.BORDER_REPLICATE) for group in groups]
    return np.atleast_3d(parts[0]) if len(parts) == 1 else np.dstack(parts)
